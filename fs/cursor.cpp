#include "fs/cursor.h"

#include <unistd.h>

#include <algorithm>

#include "base/directory.h"
#include "layout/cold/names.h"
#include "layout/nursery.h"

namespace augurfs {
namespace {

// Newborns have no offsets in the source, and get some that it is very unlikely to use.
constexpr off_t kFirstNewbornOffset = INT64_MAX - 4 * Nursery::kMostCribs;
constexpr size_t kDirectoryBatch = 32 * kKiB;

}  // namespace

void Cursor::rewind(std::vector<Listing::Item> newborns, const Listing* hot) {
  start_ = seek_to_ = 0;
  items_.clear();
  newborns_ = std::move(newborns);
  for (off_t offset = kFirstNewbornOffset; Listing::Item & item : newborns_) item.next_offset = offset++;
  items_.assign(newborns_.begin(), newborns_.end());
  ended_ = hot != nullptr;
  if (hot == nullptr) return;
  for (const Listing::Item& item : hot->items) add(item);
}

void Cursor::seek(off_t offset) {
  if (std::exchange(start_, offset) == offset) return;
  auto last_taken = std::ranges::find(items_, offset, &Listing::Item::next_offset);
  if (last_taken != items_.end()) {
    items_.erase(items_.begin(), ++last_taken);
    return;
  }
  ended_ = false;
  const bool among_newborns =
      offset >= kFirstNewbornOffset && offset - kFirstNewbornOffset < off_t{Nursery::kMostCribs};
  seek_to_ = among_newborns ? 0 : offset;
  items_.clear();
  for (const Listing::Item& item : newborns_) {
    if (among_newborns && item.next_offset > offset) items_.push_back(item);
  }
}

Status Cursor::fill(size_t count) {
  while (!ended_ && items_.size() < count) {
    if (seek_to_) TRY(check(lseek(fd_, *seek_to_, SEEK_SET)));
    seek_to_.reset();
    ended_ = !TRY(read_entries(fd_, kDirectoryBatch, [&](const dirent64& entry) {
      add({entry.d_name, entry.d_ino, entry.d_off, entry.d_type});
      return true;
    }));
  }
  return {};
}

void Cursor::add(Listing::Item item) {
  if (source_.hides(directory_, item.name)) return;
  if (looks_cold(item.name)) *source_.may_have_cold_files = true;
  if (std::optional<std::string> shown = shown_name(fd_, item.name)) item.name = std::move(*shown);
  if (std::ranges::find(newborns_, item.name, &Listing::Item::name) == newborns_.end())
    items_.push_back(std::move(item));
}

}  // namespace augurfs
