#pragma once

#include "layout/hot_entry.h"

namespace augurfs {

// The table of contents at the head of the region. See docs/hot-region.md.
struct HotIndex {
  uint64_t region_bytes = 0;
  // Bytes a second, read in sequence; 0 if it has not been measured.
  uint64_t device_speed = 0;
  // Pieces were being written that this index does not list, so the free space may hold copies.
  bool free_space_dirty = false;
  std::vector<HotGroup> groups;

  [[nodiscard]] std::string encode() const;
  // EBADMSG unless it is sound, with every piece inside `data_area`.
  static Result<HotIndex> decode(std::string_view bytes, Range data_area);

  // No entry takes more than this in an encoded index.
  static uint64_t most_bytes(std::string_view path, size_t pieces);
  static uint64_t most_bytes(const Listing& listing);
};

}  // namespace augurfs
