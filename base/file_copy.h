#pragma once

// Making one file like another. Unless said otherwise, descriptors may be O_PATH ones.

#include <sys/stat.h>

#include <map>

#include "base/fd.h"

namespace augurfs {

// Makes `to` hold what `from` holds, holes included. Both must be open for that.
Status copy_contents(int from, int to);
// Whether two files, open for reading, hold the same bytes.
Result<bool> same_contents(int one, int other);
// Makes the names in a directory durable.
Status sync_directory(int directory);
// Gives a name to an open file. It never replaces one.
Status link_descriptor(int fd, int directory, const std::string& name);
Result<std::vector<std::string>> xattr_names(const std::string& path);

// Owner, mode, times, ACL and extended attributes.
struct FileAttributes {
  static Result<FileAttributes> of(int fd);
  // Afterwards it has these and no others. Nobody but its owner gains a right on the way.
  [[nodiscard]] Status give_to(int fd) const;

  Stat st{};
  std::map<std::string, std::string> xattrs;
};

// Runs `work`. If the file's mode denies that to its owner, runs it again with the owner's bits set for
// that moment.
template <typename Work>
auto with_owner_rights(int fd, const Work& work) -> decltype(work()) {
  auto outcome = work();
  // Another thread may have lent the same bits, and may take them back at any moment.
  for (int tries = 0; !outcome && outcome.error().code == EACCES && tries < 16; ++tries) {
    const mode_t mode = TRY(stat_of(fd)).st_mode & ALLPERMS;
    const mode_t lent = mode | S_IRUSR | S_IWUSR;
    if (lent != mode && chmod(proc_path(fd).c_str(), lent) != 0) break;
    outcome = work();
    if (lent != mode) chmod(proc_path(fd).c_str(), mode);
  }
  return outcome;
}

}  // namespace augurfs
