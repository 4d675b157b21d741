#include "layout/mount_stamp.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/checksum.h"
#include "base/fd.h"
#include "base/units.h"

namespace augurfs {

MountStamp mount_stamp_of(int fd) {
  // STATX_MNT_ID_UNIQUE, of Linux 6.8.
  constexpr unsigned kUniqueId = 0x4000;
  struct statx info{};
  const bool is_known =
      statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_MNT_ID | kUniqueId, &info) == 0;
  const auto boot = read_file(AT_FDCWD, "/proc/sys/kernel/random/boot_id", kKiB);
  // Another id may be that of a mount that has ended. But none ends while the supervisor holds it.
  const pid_t holder = (info.stx_mask & kUniqueId) != 0 ? 0 : getppid();
  const std::string identity = is_known && boot ? fmt::format("{} {} {}", *boot, info.stx_mnt_id, holder)
                                                : std::to_string(wall_now().time_since_epoch().count());
  return MountStamp{std::max(hash32(identity), 1U)};
}

}  // namespace augurfs
