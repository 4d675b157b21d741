#pragma once

// Loading a whole tree into the cache, for `augurfs warm`.

#include "cache/fetcher.h"
#include "layout/walk.h"

namespace augurfs {

struct Warmed {
  uint64_t files = 0;
  uint64_t bytes = 0;
  // Files under a directory that could not be read.
  uint64_t skipped = 0;
};

// Loads the files at or under `path` in parallel. Loads nothing if they cannot all fit.
Result<Warmed> warm_tree(const TreeWalk& walk, const std::string& path, const Fetcher& fetcher,
                         const FileCache& cache, bool pin);

}  // namespace augurfs
