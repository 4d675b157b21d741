#include "base/filesystem_kind.h"

#include <linux/magic.h>
#include <sys/statfs.h>

#include <algorithm>
#include <array>

namespace augurfs {
namespace {

constexpr uint32_t kFuse = 0x65735546;
constexpr uint32_t kCifs = 0xff534d42;
constexpr uint32_t kSmb2 = 0xfe534d42;
constexpr uint32_t kCeph = 0x00c36400;
constexpr uint32_t kLustre = 0x0bd00bd0;
constexpr uint32_t kGfs2 = 0x01161970;
constexpr auto kNetwork =
    std::to_array<uint32_t>({NFS_SUPER_MAGIC, SMB_SUPER_MAGIC, V9FS_MAGIC, AFS_SUPER_MAGIC, AFS_FS_MAGIC,
                             CODA_SUPER_MAGIC, OCFS2_SUPER_MAGIC, kCifs, kSmb2, kCeph, kLustre, kGfs2});
constexpr auto kLocal = std::to_array<uint32_t>(
    {EXT4_SUPER_MAGIC, XFS_SUPER_MAGIC, BTRFS_SUPER_MAGIC, F2FS_SUPER_MAGIC, TMPFS_MAGIC});

uint32_t magic_of(int fd) {
  struct statfs info{};
  return fstatfs(fd, &info) == 0 ? static_cast<uint32_t>(info.f_type) : 0;
}

}  // namespace

FilesystemKind filesystem_kind(int fd) {
  const uint32_t magic = magic_of(fd);
  if (std::ranges::find(kLocal, magic) != kLocal.end()) return FilesystemKind::local;
  if (std::ranges::find(kNetwork, magic) != kNetwork.end()) return FilesystemKind::network;
  return magic == kFuse || magic == OVERLAYFS_SUPER_MAGIC ? FilesystemKind::stacked : FilesystemKind::unknown;
}

bool may_be_shared(int fd) { return filesystem_kind(fd) == FilesystemKind::network || is_fuse(fd); }
bool is_fuse(int fd) { return magic_of(fd) == kFuse; }
bool is_nfs(int fd) { return magic_of(fd) == NFS_SUPER_MAGIC; }

bool is_smb(int fd) {
  const uint32_t magic = magic_of(fd);
  return magic == SMB_SUPER_MAGIC || magic == kCifs || magic == kSmb2;
}

}  // namespace augurfs
