#pragma once

#include <algorithm>
#include <optional>
#include <vector>

#include "base/range_set.h"
#include "layout/hot_entry.h"

namespace augurfs {

// The gaps between the pieces of a region.
class FreeSpace {
 public:
  FreeSpace(Range area, std::vector<Range> used) : gaps_(without({area}, std::move(used))) {}

  [[nodiscard]] Range largest() const {
    return gaps_.empty() ? Range() : std::ranges::max(gaps_, {}, &Range::length);
  }

  void give_back(const std::vector<Range>& ranges) {
    gaps_.insert(gaps_.end(), ranges.begin(), ranges.end());
    gaps_ = without(std::move(gaps_), {});
  }

  // Goes to the smallest gap that holds a whole run of `bytes`, or else to the largest.
  void begin_run(uint64_t bytes) {
    const auto rank = [&](const Range& gap) {
      return gap.length >= bytes ? std::pair(0, gap.length) : std::pair(1, ~gap.length);
    };
    current_ = static_cast<size_t>(std::ranges::min_element(gaps_, {}, rank) - gaps_.begin());
  }

  // Right after what was taken last, if there is room; or else in the next gap that has.
  std::optional<uint64_t> take(uint64_t bytes) {
    for (size_t tried = 0; tried < gaps_.size(); ++tried) {
      const size_t index = (current_ + tried) % gaps_.size();
      Range& gap = gaps_[index];
      if (gap.length < bytes) continue;
      current_ = index;
      gap = {gap.offset + bytes, gap.length - bytes};
      return gap.offset - bytes;
    }
    return std::nullopt;
  }

 private:
  std::vector<Range> gaps_;
  size_t current_ = 0;
};

inline void add_stored_ranges(const HotEntry& entry, std::vector<Range>& ranges) {
  for (const Piece& piece : entry.pieces) ranges.push_back(piece.stored);
}

}  // namespace augurfs
