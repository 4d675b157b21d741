#include "trace/replay/confinement.h"

#include <linux/openat2.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/path.h"
#include "base/text.h"

namespace augurfs::replay {

Result<Confinement> Confinement::open(const std::string& directory) {
  Confinement confinement;
  confinement.root_ = TRY(explain(open_at(AT_FDCWD, directory, O_PATH | O_DIRECTORY),
                                  "cannot use " + directory, "give a directory that exists"));
  TRY(explain(confinement.open(".", O_PATH), "cannot confine the trace to " + directory,
              "this needs access to it, and openat2 of Linux 5.6 or later"));
  return confinement;
}

Result<Fd> Confinement::open(const std::string& path, int flags, mode_t mode) const {
  constexpr int kMostTries = 1000;
  open_how how{};
  how.flags = static_cast<unsigned>(flags | O_CLOEXEC);
  how.mode = (flags & O_CREAT) != 0 ? mode : 0;
  how.resolve = RESOLVE_IN_ROOT | RESOLVE_NO_MAGICLINKS | RESOLVE_NO_XDEV;
  for (int tries = 1;; ++tries) {
    const long fd = TEMP_FAILURE_RETRY(
        syscall(SYS_openat2, root_.get(), path.empty() ? "." : path.c_str(), &how, sizeof how));
    // The kernel gives up on ".." if anything on the machine is renamed at that moment.
    if (fd >= 0 || errno != EAGAIN || tries == kMostTries) return own(fd);
  }
}

Result<Confinement::Entry> Confinement::entry(std::string_view path) const {
  // A slash at the end would make some calls follow a link there.
  while (path.ends_with('/')) path.remove_suffix(1);
  const std::string_view name = base_name(path);
  const bool is_dots = name.empty() || name == "." || name == "..";
  return Entry{TRY(open(std::string(is_dots ? path : parent_of(path)), O_PATH | O_DIRECTORY)),
               std::string(is_dots ? "." : name)};
}

Result<size_t> Confinement::depth_of(const Fd& directory) const {
  const std::string top = TRY(read_link(AT_FDCWD, proc_path(root())));
  const std::string path = TRY(read_link(AT_FDCWD, proc_path(directory.get())));
  const std::optional<std::string_view> below = relative_to(top, path);
  if (!below) return fail(EXDEV);
  return split(*below, '/').size();
}

std::string inward_target(std::string_view target, size_t depth) {
  size_t ups = target.starts_with('/') ? depth : 0;
  std::vector<std::string_view> names;
  for (const std::string_view name : split(target, '/')) {
    if (name != "..") {
      if (name != ".") names.push_back(name);
    } else if (names.empty()) {
      ups = std::min(ups + 1, depth);
    } else {
      names.pop_back();
    }
  }
  names.insert(names.begin(), ups, "..");
  std::string inward;
  for (const std::string_view name : names) inward.append(inward.empty() ? "" : "/").append(name);
  return inward.empty() ? "." : inward;
}

}  // namespace augurfs::replay
