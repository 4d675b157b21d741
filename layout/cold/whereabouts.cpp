#include "layout/cold/whereabouts.h"

#include <algorithm>
#include <array>

#include "base/path.h"
#include "layout/cold/names.h"
#include "layout/walk.h"

namespace augurfs {
namespace {

// At every step of a change the inode has one of three names.
bool holds_changed_file(int directory, const SwapNote::Left& left) {
  const std::string name(base_name(left.path));
  return std::ranges::any_of(std::array{name, cold_name(name), left.aside}, [&](const std::string& each) {
    const auto st = stat_at(directory, each);
    return st && st->st_ino == left.inode;
  });
}

Result<Fd> search_for_changed_file(int source, const SwapNote::Left& left) {
  const dev_t device = TRY(stat_of(source)).st_dev;
  for (Walk walk(source, ""); walk.next();) {
    const auto directory = walk.directory();
    const auto st = directory ? stat_of(*directory) : fail(ENOENT);
    if (!st || st->st_dev != device) continue;
    if (holds_changed_file(*directory, left)) return duplicate(*directory);
    walk.enter_all();
  }
  return fail(ENOENT);
}

}  // namespace

Result<Fd> directory_of(int source, const SwapNote::Left& left) {
  auto noted = open_beneath(source, std::string(parent_of(left.path)), O_PATH | O_DIRECTORY);
  if (noted ? holds_changed_file(noted->get(), left) : !leads_nowhere(noted.error())) return noted;
  auto found = search_for_changed_file(source, left);
  return found ? std::move(found) : std::move(noted);
}

}  // namespace augurfs
