#include "base/extent.h"

#include <fcntl.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <sys/ioctl.h>

#include <array>

namespace augurfs {

std::optional<Extent> first_extent(int fd) {
  alignas(fiemap) std::array<char, sizeof(fiemap) + sizeof(fiemap_extent)> memory{};
  auto& map = *reinterpret_cast<fiemap*>(memory.data());
  map.fm_length = FIEMAP_MAX_OFFSET;
  map.fm_extent_count = 1;
  if (ioctl(fd, FS_IOC_FIEMAP, &map) != 0 || map.fm_mapped_extents == 0) return std::nullopt;
  const auto& first = *reinterpret_cast<const fiemap_extent*>(&memory[sizeof(fiemap)]);
  return Extent{first.fe_physical, first.fe_flags};
}

Status write_out(int fd) {
  fiemap map{};
  map.fm_length = 1;
  map.fm_flags = FIEMAP_FLAG_SYNC;
  if (ioctl(fd, FS_IOC_FIEMAP, &map) == 0) return {};
  if (errno != EOPNOTSUPP && errno != ENOTTY) return fail_errno();
  return check(sync_file_range(
      fd, 0, 0, SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER));
}

}  // namespace augurfs
