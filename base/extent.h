#pragma once

#include <cstdint>
#include <optional>

#include "base/result.h"

namespace augurfs {

// Where a file or directory begins on its disk.
struct Extent {
  uint64_t position = 0;
  // As FIEMAP gives them.
  uint32_t flags = 0;
};

// Nothing if it has no data, or the filesystem does not say.
std::optional<Extent> first_extent(int fd);

// Writes the file's dirty pages to its disk, and waits for that. A failure is still reported to the program
// that syncs the file next, which it would not be after a sync of ours.
Status write_out(int fd);

}  // namespace augurfs
