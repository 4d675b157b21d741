#pragma once

#include <cstdint>
#include <optional>

namespace augurfs {

// Where a file or directory begins on its disk.
struct Extent {
  uint64_t position = 0;
  // As FIEMAP gives them.
  uint32_t flags = 0;
};

// Nothing if it has no data, or the filesystem does not say.
std::optional<Extent> first_extent(int fd);

}  // namespace augurfs
