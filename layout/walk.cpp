#include "layout/walk.h"

#include <fcntl.h>

#include "base/directory.h"
#include "base/path.h"

namespace augurfs {

bool Walk::next() {
  if (waiting_.empty()) return false;
  path_ = std::move(waiting_.front());
  waiting_.pop_front();
  directory_ = open_beneath(source_, path_, O_PATH | O_DIRECTORY);
  return true;
}

Result<int> Walk::directory() const {
  if (!directory_) return Failure(directory_.error());
  return directory_->get();
}

Result<std::vector<std::string>> Walk::names() const { return list_names(TRY(directory())); }

Result<Walk::Entry> Walk::entry(const std::string& stored) const {
  const int fd = TRY(directory());
  const std::string name = shown_name(fd, stored).value_or(stored);
  Stored found = TRY(find_stored(fd, name));
  return Entry{name, join(path_, name), std::move(found)};
}

void Walk::enter_all() {
  const auto listed = directory().and_then([](int fd) { return reopen_quietly(fd); });
  if (!listed) return;
  std::ignore = for_each_entry(listed->get(), [&](const dirent64& each) {
    const std::string_view name = each.d_name;
    if ((each.d_type == DT_DIR || each.d_type == DT_UNKNOWN) && name != "." && name != "..")
      enter(join(path_, name));
    return true;
  });
}

}  // namespace augurfs
