#include "fs/source.h"

#include <sys/statfs.h>
#include <sys/statvfs.h>

#include "base/checksum.h"
#include "base/filesystem_kind.h"
#include "base/path.h"
#include "fs/state_folder.h"

namespace augurfs {

Result<Source> Source::open(const std::string& path, std::optional<bool> shared) {
  Source source;
  source.path = path;
  source.fd = std::make_shared<const Fd>(TRY(open_at(AT_FDCWD, path, O_PATH | O_DIRECTORY)));
  source.root = TRY(stat_of(source.fd->get()));
  struct statfs info{};
  TRY(check(fstatfs(source.fd->get(), &info)));
  source.mount_flags = static_cast<unsigned long>(info.f_flags);
  source.shared = shared.value_or(may_be_shared(source.fd->get()));
  source.remote = source.shared && may_be_shared(source.fd->get());
  source.over_fuse = source.remote && is_fuse(source.fd->get());
  source.vouches = !source.over_fuse && !(source.remote && is_smb(source.fd->get()));
  source.revalidates_at_open = !source.remote || is_nfs(source.fd->get());
  if (source.remote)
    *source.may_have_cold_files = stat_at(source.fd->get(), std::string(kDefaultStateName)).has_value();
  return source;
}

SourceClock::Stamps Source::stamps() const {
  if (!remote) return SourceClock::Stamps::ours;
  return vouches ? SourceClock::Stamps::foreign : SourceClock::Stamps::foreign_and_settable;
}

// As long as sshfs itself keeps attributes.
std::optional<Clock::duration> Source::shelf_life() const {
  return vouches ? std::nullopt : std::optional<Clock::duration>(20s);
}

bool Source::hides(const std::string& relative) const {
  return hidden && relative_to(hidden->path, relative);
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
