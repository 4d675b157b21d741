#pragma once

#include <vector>

#include "cli/timing/caches.h"

namespace augurfs::cli {

// What `augurfs bench` has measured.
struct BenchOutcome {
  // Of each run, in seconds.
  struct Times {
    std::vector<double> cold;
    std::vector<double> warm;
  };

  Times plain;
  Times mounted;
  // What the mount saw of one cold run and one warm one.
  uint64_t opens = 0;
  // Before the last cold run without the mount.
  Emptying contents;
  bool dropped_all = false;
  bool ran_before_cold = false;
};

void print_bench(const BenchOutcome& outcome, bool json);

}  // namespace augurfs::cli
