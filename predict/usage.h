#pragma once

#include <algorithm>
#include <span>
#include <string>
#include <vector>

#include "base/range_set.h"

namespace augurfs {

// How a path has been used: what the hot region chooses and orders by.
struct Usage {
  // Where it came in the burst of activity that it belongs with.
  struct Place {
    // When the burst began, in milliseconds, followed by ten bits that tell its process from others.
    uint64_t burst = 0;
    uint64_t step = 0;

    static uint64_t burst_at(WallTime began, uint64_t process) {
      const auto milliseconds =
          std::chrono::floor<std::chrono::milliseconds>(began.time_since_epoch()).count();
      return (static_cast<uint64_t>(milliseconds) << 10U) | (process & 1023U);
    }
    // No later than a WallTime can be, whatever a damaged model holds.
    [[nodiscard]] WallTime burst_began() const {
      return WallTime(std::chrono::milliseconds(std::min(burst >> 10U, uint64_t{1} << 43U)));
    }
    [[nodiscard]] bool soon_after(const Place& earlier) const {
      return (burst - earlier.burst) >> 10U < 2000;
    }
    auto operator<=>(const Place&) const = default;
  };

  std::string path;
  // Uses, of which each counts half as much with every week that passes.
  double heat = 0;
  // How often, of late, the predictor named it before it was used.
  double predictability = 0;
  // Its contents were needed, not just its name.
  bool read = false;
  Place place;
  std::vector<Range> ranges;
};

// Copies are made of whole blocks.
inline constexpr uint64_t kCopyBlock = 64 * kKiB;
inline constexpr uint64_t kLargestWholeFile = kMiB;

// All of a small file; of a large one the parts that were used, or else its start.
inline std::vector<Range> parts_worth_holding(uint64_t size, std::span<const Range> used,
                                              uint64_t largest_whole = kLargestWholeFile) {
  RangeSet parts;
  if (size <= largest_whole) {
    parts.add({0, size});
    return parts.ranges();
  }
  for (const Range& range : used) {
    const uint64_t start = std::min(range.offset / kCopyBlock * kCopyBlock, size);
    parts.add({start, std::min((range.end() + kCopyBlock - 1) / kCopyBlock * kCopyBlock, size) - start});
  }
  if (used.empty()) parts.add({0, std::min(2 * kCopyBlock, size)});
  return parts.ranges();
}

}  // namespace augurfs
