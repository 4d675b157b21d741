#pragma once

// Emptying the kernel's caches before a cold run.

#include <string>

#include "base/result.h"

namespace augurfs::cli {

struct Emptying {
  uint64_t files = 0;
  // Those that could not be opened, or had pages in memory afterwards: on tmpfs, or mapped by some process.
  uint64_t files_kept = 0;
};

// Drops the contents of every file under the directory, on its own filesystem. Names and inodes stay cached.
Result<Emptying> drop_contents(const std::string& directory);
// Drops the contents, names and inodes of the whole machine. Needs root.
Status drop_all_caches();

}  // namespace augurfs::cli
