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

Status for_each_file(const TreeWalk& walk, const std::string& path, const FileVisitor& visit) {
  const Stored top = TRY(find_stored_beneath(walk.source, path));
  if (S_ISREG(top.st.st_mode)) return visit(path, top);
  if (!S_ISDIR(top.st.st_mode)) return fail(EINVAL, "it is neither a regular file nor a directory");

  for (Walk tree(walk.source, path); tree.next();) {
    const auto names = tree.names();
    if (!names && !leads_nowhere(names.error()) && walk.unreadable) walk.unreadable(tree.path());
    for (const std::string& name : names.value_or(std::vector<std::string>())) {
      const auto entry = tree.entry(name);
      if (!entry || walk.skips(entry->path)) continue;
      if (S_ISREG(entry->stored.st.st_mode)) TRY(visit(entry->path, entry->stored));
      if (S_ISDIR(entry->stored.st.st_mode)) tree.enter_first(entry->path);
    }
  }
  return {};
}

}  // namespace augurfs
