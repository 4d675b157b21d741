#include "base/file_copy.h"

#include <fcntl.h>
#include <linux/limits.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <array>

#include "base/sync.h"
#include "base/text.h"
#include "base/units.h"

namespace augurfs {
namespace {

Status copy_range(int from, int to, off_t offset, off_t end) {
  // Within one filesystem this may share the blocks instead.
  for (off_t also = offset;
       offset < end && copy_file_range(from, &offset, to, &also, static_cast<size_t>(end - offset), 0) > 0;) {
  }
  for (std::string bytes; offset < end; offset += static_cast<off_t>(bytes.size())) {
    bytes.resize(std::min(kMiB, static_cast<uint64_t>(end - offset)));
    if (TRY(read_at(from, bytes, static_cast<uint64_t>(offset))) != bytes.size()) return fail(ESTALE);
    TRY(write_at(to, bytes, static_cast<uint64_t>(offset)));
  }
  return {};
}

Result<std::map<std::string, std::string>> xattrs_of(const std::string& path) {
  std::map<std::string, std::string> all;
  for (const std::string& name : TRY(xattr_names(path))) {
    std::string value(XATTR_SIZE_MAX, '\0');
    const ssize_t length = getxattr(path.c_str(), name.c_str(), value.data(), value.size());
    TRY(check(length));
    all[name] = value.substr(0, static_cast<size_t>(length));
  }
  return all;
}

}  // namespace

Status copy_contents(int from, int to) {
  const off_t size = TRY(stat_of(from)).st_size;
  TRY(check(ftruncate(to, 0)));
  for (off_t at = 0; at < size;) {
    const off_t data = lseek(from, at, SEEK_DATA);
    if (data < 0 && errno == ENXIO) break;
    TRY(check(data));
    at = lseek(from, data, SEEK_HOLE);
    TRY(check(at));
    TRY(copy_range(from, to, data, at));
  }
  return check(ftruncate(to, size));
}

Result<bool> same_contents(int one, int other) {
  if (TRY(stat_of(one)).st_size != TRY(stat_of(other)).st_size) return false;
  std::string first(64 * kKiB, '\0');
  std::string second = first;
  for (uint64_t at = 0;; at += first.size()) {
    const size_t count = TRY(read_at(one, first, at));
    if (TRY(read_at(other, second, at)) != count || first != second) return false;
    if (count < first.size()) return true;
  }
}

Status sync_directory(int directory) {
  return sync_file(
      TRY(with_owner_rights(directory, [&] { return reopen(directory, O_RDONLY | O_DIRECTORY); })).get());
}

Status link_descriptor(int fd, int directory, const std::string& name) {
  return check(linkat(AT_FDCWD, proc_path(fd).c_str(), directory, name.c_str(), AT_SYMLINK_FOLLOW));
}

Result<std::vector<std::string>> xattr_names(const std::string& path) {
  const auto buffer = std::make_unique_for_overwrite<char[]>(XATTR_LIST_MAX);
  ssize_t length = listxattr(path.c_str(), buffer.get(), 256);
  if (length < 0 && errno == ERANGE) length = listxattr(path.c_str(), buffer.get(), XATTR_LIST_MAX);
  if (length < 0 && errno == EOPNOTSUPP) length = 0;
  TRY(check(length));
  const std::vector<std::string_view> names = split({buffer.get(), static_cast<size_t>(length)}, '\0');
  return std::vector<std::string>(names.begin(), names.end());
}

Result<FileAttributes> FileAttributes::of(int fd) {
  const Stat st = TRY(stat_of(fd));
  auto xattrs = TRY(with_owner_rights(fd, [&] { return xattrs_of(proc_path(fd)); }));
  // Read while rights were lent, the ACL shows them. The mode puts that right.
  return FileAttributes{st, std::move(xattrs)};
}

Status FileAttributes::give_to(int fd) const {
  const std::string path = proc_path(fd);
  const Stat now = TRY(stat_of(fd));
  if (now.st_uid != st.st_uid || now.st_gid != st.st_gid)
    TRY(check(fchownat(fd, "", st.st_uid, st.st_gid, AT_EMPTY_PATH)));
  const auto present = TRY(FileAttributes::of(fd)).xattrs;
  for (const auto& each : present) {
    if (xattrs.contains(each.first)) continue;
    TRY(with_owner_rights(fd, [&] { return check(removexattr(path.c_str(), each.first.c_str())); }));
  }
  for (const auto& each : xattrs) {
    if (const auto found = present.find(each.first); found != present.end() && found->second == each.second)
      continue;
    TRY(with_owner_rights(fd, [&] {
      return check(setxattr(path.c_str(), each.first.c_str(), each.second.data(), each.second.size(), 0));
    }));
  }
  TRY(check(chmod(path.c_str(), st.st_mode & ALLPERMS)));
  const std::array times{st.st_atim, st.st_mtim};
  return check(utimensat(AT_FDCWD, path.c_str(), times.data(), 0));
}

}  // namespace augurfs
