#pragma once

// Looks at the source to see what the paths that were used are now.

#include <functional>

#include "layout/hot_region.h"
#include "predict/catalog.h"

namespace augurfs {

// How a piece of maintenance runs.
struct Pace {
  size_t threads = 1;
  // Asked often. Once it is true, the work stops with EINTR.
  std::function<bool()> interrupted;
};

// A path that could be held.
struct Candidate {
  // As it is now. A file's has no pieces yet, and a directory's no listing.
  HotEntry entry;
  // What the region holds of it, if that is still true.
  HotEntryPtr held;
  // The parts of a file that are worth copying.
  std::vector<Range> ranges;
  // Uses, the older ones discounted, and weighted by how well they can be predicted.
  double heat = 0;
  Usage::Place place;

  // What the entry's pieces lack of the ranges.
  [[nodiscard]] std::vector<Range> missing() const;
};

// A candidate for each path in use that exists, and for the directories above any path in use. Directories
// come before what is in them.
Result<std::vector<Candidate>> survey(int source, const HotRegion& region, const std::vector<Usage>& uses,
                                      const std::vector<HotGroup>& held, const Pace& pace);

// Nothing if the directory is too large, or is not the version that the entry names.
std::shared_ptr<const Listing> read_listing(int source, const HotEntry& directory);

}  // namespace augurfs
