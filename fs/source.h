#pragma once

#include <string>

#include "cache/source_clock.h"
#include "fs/node.h"

namespace augurfs {

// The directory that is served.
struct Source {
  // The state folder, where it lies inside the source.
  struct Hidden {
    InodeKey parent;
    std::string name;
    std::string path;
  };

  static Result<Source> open(const std::string& path, std::optional<bool> shared);

  [[nodiscard]] bool hides(InodeKey parent, std::string_view name) const {
    return hidden && hidden->parent == parent && hidden->name == name;
  }
  // Whether the path is the state folder's, or lies in it.
  [[nodiscard]] bool hides(const std::string& relative) const;
  // The mount is one device, so the inodes of filesystems nested in the source need numbers of their own.
  [[nodiscard]] uint64_t shown_inode(InodeKey key) const;
  [[nodiscard]] Stat shown(Stat st) const;
  // Whether reading the file now would update its access time.
  [[nodiscard]] bool access_time_due(const Stat& st) const;
  // Of a filesystem that is nested in a shared source the worst is assumed.
  [[nodiscard]] bool is_unknown(InodeKey key) const { return shared && key.device != root.st_dev; }
  [[nodiscard]] bool is_remote(InodeKey key) const { return remote || is_unknown(key); }
  [[nodiscard]] bool vouches_for(InodeKey key) const { return vouches && !is_unknown(key); }
  [[nodiscard]] SourceClock::Stamps stamps() const;
  // How long a prefetched copy may wait to be used, if not for ever.
  [[nodiscard]] std::optional<Clock::duration> shelf_life() const;

  std::string path;
  SharedFd fd;
  Stat root{};
  // The flags of statvfs().
  unsigned long mount_flags = 0;
  // Other machines may write to it.
  bool shared = false;
  // Shared, and served from elsewhere: it has caches of its own, and another machine's clock.
  bool remote = false;
  // Remote, and a FUSE filesystem.
  bool over_fuse = false;
  // An inode number with a size and times names one content for good. Not so on a shared FUSE source: sshfs
  // has no change time, and numbers its inodes in the order in which they are looked up. Nor on SMB, where a
  // file's times may not move until its writer's machine has let go of it.
  bool vouches = true;
  // Opening a file brings its current attributes.
  bool revalidates_at_open = true;
  // Whether a missing name is worth a second trip to the server, for its cold file. Nothing compresses a
  // shared source, so it takes a sign of an earlier mount that did.
  std::shared_ptr<std::atomic<bool>> may_have_cold_files = std::make_shared<std::atomic<bool>>(true);
  std::optional<Hidden> hidden;
};

}  // namespace augurfs
