#pragma once

#include <cstdint>

namespace augurfs {

enum class FilesystemKind : uint8_t {
  // Its listings are complete, and its times follow every change.
  local,
  network,
  // FUSE and overlayfs: what lies behind them may change without their times showing it.
  stacked,
  unknown,
};

FilesystemKind filesystem_kind(int fd);
// Network filesystems, and FUSE ones, which often are.
bool may_be_shared(int fd);
bool is_fuse(int fd);
bool is_nfs(int fd);
bool is_smb(int fd);

}  // namespace augurfs
