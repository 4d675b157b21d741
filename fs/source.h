#pragma once

#include <string>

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
  // The mount is one device, so the inodes of filesystems nested in the source need numbers of their own.
  [[nodiscard]] uint64_t shown_inode(InodeKey key) const;
  [[nodiscard]] Stat shown(Stat st) const;
  // Whether reading the file now would update its access time.
  [[nodiscard]] bool access_time_due(const Stat& st) const;

  std::string path;
  SharedFd fd;
  Stat root{};
  // The flags of statvfs().
  unsigned long mount_flags = 0;
  // Other machines may write to it.
  bool shared = false;
  std::optional<Hidden> hidden;
};

}  // namespace augurfs
