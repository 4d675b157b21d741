#pragma once

#include <cstdint>

namespace augurfs {

// Tells one mount of a filesystem from all before it, in this boot and in others. While it stays the same,
// no change to the filesystem has been undone.
enum class MountStamp : uint32_t { none };

// Never `none`.
MountStamp mount_stamp_of(int fd);

}  // namespace augurfs
