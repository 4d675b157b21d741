#include "fs/source.h"

#include <linux/magic.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>

#include <array>

#include "base/checksum.h"

namespace augurfs {
namespace {

bool is_remote(uint32_t type) {
  constexpr uint32_t kCifs = 0xff534d42;
  constexpr uint32_t kSmb2 = 0xfe534d42;
  constexpr uint32_t kCeph = 0x00c36400;
  constexpr uint32_t kFuse = 0x65735546;
  constexpr uint32_t kLustre = 0x0bd00bd0;
  constexpr uint32_t kGfs2 = 0x01161970;
  constexpr auto kTypes = std::to_array<uint32_t>(
      {NFS_SUPER_MAGIC, SMB_SUPER_MAGIC, V9FS_MAGIC, AFS_SUPER_MAGIC, AFS_FS_MAGIC, CODA_SUPER_MAGIC,
       OCFS2_SUPER_MAGIC, kCifs, kSmb2, kCeph, kFuse, kLustre, kGfs2});
  return std::ranges::find(kTypes, type) != kTypes.end();
}

}  // namespace

Result<Source> Source::open(const std::string& path, std::optional<bool> shared) {
  Source source;
  source.path = path;
  source.fd = std::make_shared<const Fd>(TRY(open_at(AT_FDCWD, path, O_PATH | O_DIRECTORY)));
  source.root = TRY(stat_of(source.fd->get()));
  struct statfs info{};
  TRY(check(fstatfs(source.fd->get(), &info)));
  source.mount_flags = static_cast<unsigned long>(info.f_flags);
  source.shared = shared.value_or(is_remote(static_cast<uint32_t>(info.f_type)));
  return source;
}

uint64_t Source::shown_inode(InodeKey key) const {
  if (key.device == root.st_dev) return key.inode;
  return key.inode ^ ((hash64({}, key.device) | 1U) << 40U);
}

Stat Source::shown(Stat st) const {
  if (hidden && hidden->parent == InodeKey::of(st) && st.st_nlink > 2) --st.st_nlink;
  st.st_ino = shown_inode(InodeKey::of(st));
  return st;
}

bool Source::access_time_due(const Stat& st) const {
  return (mount_flags & (ST_NOATIME | ST_RDONLY)) == 0 && relatime_is_due(st);
}

}  // namespace augurfs
