#pragma once

#include <fcntl.h>
#include <sys/stat.h>

#include <optional>

#include "base/file_version.h"

namespace augurfs {

// Inode numbers are soon used again. When an inode was made tells it from the others of its number.
struct InodeOrigin {
  uint64_t inode = 0;
  // Missing if the filesystem does not say.
  std::optional<WallTime> made;

  // Blank on failure. `fd` may be an O_PATH descriptor.
  static InodeOrigin of(int fd) {
    struct statx st{};
    if (statx(fd, "", AT_EMPTY_PATH, STATX_INO | STATX_BTIME, &st) != 0) return {};
    if ((st.stx_mask & STATX_BTIME) == 0) return {st.stx_ino, {}};
    return {st.stx_ino, to_wall_time({st.stx_btime.tv_sec, st.stx_btime.tv_nsec})};
  }

  // Both in one number, which is stored.
  [[nodiscard]] uint64_t identity() const {
    return inode ^ static_cast<uint64_t>(made.value_or(WallTime()).time_since_epoch().count());
  }
};

}  // namespace augurfs
