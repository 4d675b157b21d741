#pragma once

// Knowing that something is on the disk, where the usual calls would only suggest it.

#include <string_view>

#include "base/fd.h"

namespace augurfs {

enum class SyncOf : uint8_t { all, data };

// fsync or fdatasync. Those succeed on an ext4 whose journal has just failed to commit the file, until the
// next change makes it notice; this does not.
//
// Finding out takes the right to write to the file, or else to `witness`: a directory of the same filesystem,
// which may be an O_PATH descriptor.
Status sync_file(int fd, SyncOf what = SyncOf::all, int witness = -1);

// EIO unless the disk itself holds these bytes of the file. A page that could not be written stays in the
// page cache, where it looks like one that was. It succeeds where the filesystem has no direct I/O.
//
// Nobody else may use `fd` meanwhile.
Status check_on_disk(int fd, std::string_view bytes, uint64_t offset);

}  // namespace augurfs
