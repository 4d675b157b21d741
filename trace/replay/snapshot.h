#pragma once

// Builds the tree that a survey found.

#include <atomic>

#include "trace/replay/confinement.h"
#include "trace/replay/survey.h"

namespace augurfs::replay {

struct SnapshotTotals {
  uint64_t directories = 0;
  uint64_t files = 0;
  // Of the files, those that have a size and no contents.
  uint64_t sparse_files = 0;
  uint64_t symbolic_links = 0;
  // Further names of files.
  uint64_t hard_links = 0;
  // The sum of the sizes, and the disk that it takes in blocks of 4 KiB.
  uint64_t apparent_bytes = 0;
  uint64_t needed_bytes = 0;
};

SnapshotTotals totals_of(const std::vector<SnapshotEntry>& entries);

// Replaces nothing. What the filesystem cannot hold is added to `gaps`, and any other failure ends it.
Status build_snapshot(const std::vector<SnapshotEntry>& entries, const Confinement& directory, Gaps& gaps,
                      std::atomic<uint64_t>& written_bytes);

}  // namespace augurfs::replay
