#pragma once

// The command that times a user's own command, with and without the mount.

#include <string>
#include <vector>

#include "base/result.h"

namespace augurfs::cli {

struct BenchOptions {
  std::string directory;
  std::vector<std::string> command;
  unsigned runs = 3;
  unsigned training_runs = 2;
  // Where the scratch state folder goes, if not in the directory.
  std::string state;
  std::vector<std::string> mount_options;
  bool drop_caches = false;
  std::string before_cold;
};
Status bench(const BenchOptions& options, bool json);

}  // namespace augurfs::cli
