#pragma once

#include "fs/filesystem.h"

namespace augurfs::handlers {

// Bytes of an open file that did not have to come from the source.
struct Copy {
  std::optional<FileCache::Slice> cached;
  std::string from_region;

  // Valid while the copy stays where it is.
  [[nodiscard]] std::vector<iovec> memory();
  [[nodiscard]] size_t size() const { return cached ? cached->bytes : from_region.size(); }
  [[nodiscard]] bool is_hot() const { return !cached || cached->origin == FileCache::Origin::hot_region; }
};

// The range, cut at the end of the file, from the cache or else the hot region. `st` must be current.
std::optional<Copy> find_copy(Filesystem& fs, const Stat& st, Range range);

}  // namespace augurfs::handlers
