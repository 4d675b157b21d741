#include "base/sync.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/statfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <memory>

namespace augurfs {
namespace {

// Removing an attribute that is not there changes nothing, but needs the journal. Returns the errno.
int try_journal(int fd) { return removexattr(proc_path(fd).c_str(), "user.augurfs.none") == 0 ? 0 : errno; }

bool journal_may_have_failed(int fd, int witness) {
  struct statfs disk{};
  if (fstatfs(fd, &disk) != 0 || disk.f_type != EXT4_SUPER_MAGIC) return false;
  int code = try_journal(fd);
  if ((code == EACCES || code == EPERM) && witness >= 0) code = try_journal(witness);
  return code == EROFS || code == EIO;
}

}  // namespace

Status sync_file(int fd, SyncOf what, int witness) {
  const auto sync = [&] { return check(what == SyncOf::data ? fdatasync(fd) : fsync(fd)); };
  TRY(sync());
  // Now that ext4 has noticed, this fails, unless it is merely mounted read-only.
  return journal_may_have_failed(fd, witness) ? sync() : Status();
}

Status check_on_disk(int fd, std::string_view bytes, uint64_t offset) {
  constexpr size_t kAlignment = 4096;
  const size_t skipped = offset % kAlignment;
  const size_t length = (skipped + bytes.size() + kAlignment - 1) / kAlignment * kAlignment;
  std::string memory(length + kAlignment, '\0');
  void* start = memory.data();
  size_t room = memory.size();
  std::align(kAlignment, length, start, room);

  const int flags = fcntl(fd, F_GETFL);
  TRY(check(flags));
  if (fcntl(fd, F_SETFL, flags | O_DIRECT) != 0) return errno == EINVAL ? Status() : fail_errno();
  const ssize_t count = pread(fd, start, length, static_cast<off_t>(offset - skipped));
  const Status read = check(count);
  TRY(check(fcntl(fd, F_SETFL, flags)));
  if (!read) return read.error().code == EINVAL ? Status() : read;
  const std::string_view found(static_cast<const char*>(start), static_cast<size_t>(count));
  return found.size() >= skipped && found.substr(skipped).starts_with(bytes) ? Status() : fail(EIO);
}

}  // namespace augurfs
