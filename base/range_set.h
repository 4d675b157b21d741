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

 private:
  void join_with_next(std::vector<Range>::iterator left) {
    left->length = std::max(left->end(), std::next(left)->end()) - left->offset;
    ranges_.erase(std::next(left));
  }

  std::vector<Range> ranges_;
};

inline uint64_t total_length(const std::vector<Range>& ranges) {
  uint64_t sum = 0;
  for (const Range& range : ranges) sum += range.length;
  return sum;
}

// What is in `all` and not in `taken`: sorted, and with neighbours joined.
inline std::vector<Range> without(std::vector<Range> all, std::vector<Range> taken) {
  std::ranges::sort(all);
  std::ranges::sort(taken);
  std::vector<Range> rest;
  auto next_taken = taken.begin();
  uint64_t at = 0;
  for (const Range& range : all) {
    for (at = std::max(at, range.offset); at < range.end();) {
      if (next_taken != taken.end() && next_taken->offset <= at) {
        at = std::max(at, (next_taken++)->end());
        continue;
      }
      const uint64_t end =
          next_taken == taken.end() ? range.end() : std::min(range.end(), next_taken->offset);
      if (rest.empty() || rest.back().end() != at) rest.push_back({at, 0});
      rest.back().length += end - at;
      at = end;
    }
  }
  return rest;
}

}  // namespace augurfs
