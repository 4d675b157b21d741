#pragma once

#include <algorithm>
#include <vector>

#include "base/units.h"

namespace augurfs {

// The parts of a file that were used: sorted, apart, and few. Past the limit the closest two are joined.
class RangeSet {
 public:
  static constexpr size_t kMostRanges = 64;

  void add(Range range) {
    if (range.length == 0) return;
    auto at = ranges_.insert(std::ranges::lower_bound(ranges_, range), range);
    if (at != ranges_.begin() && std::prev(at)->end() >= at->offset) --at;
    while (std::next(at) != ranges_.end() && at->end() >= std::next(at)->offset) join_with_next(at);
    if (ranges_.size() <= kMostRanges) return;

    const auto gap_after = [](auto left) { return std::next(left)->offset - left->end(); };
    auto closest = ranges_.begin();
    for (auto left = ranges_.begin(); std::next(left) != ranges_.end(); ++left) {
      if (gap_after(left) < gap_after(closest)) closest = left;
    }
    join_with_next(closest);
  }

  [[nodiscard]] const std::vector<Range>& ranges() const { return ranges_; }
  [[nodiscard]] uint64_t bytes() const {
    uint64_t sum = 0;
    for (const Range& range : ranges_) sum += range.length;
    return sum;
  }

 private:
  void join_with_next(std::vector<Range>::iterator left) {
    left->length = std::max(left->end(), std::next(left)->end()) - left->offset;
    ranges_.erase(std::next(left));
  }

  std::vector<Range> ranges_;
};

}  // namespace augurfs
