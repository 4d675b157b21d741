#pragma once

#include <string>
#include <vector>

namespace augurfs {

struct Services;

struct StateProblem {
  std::string file;
  std::string problem;
  bool repaired = false;
};

// Reads all of the state folder. With `repair` it finishes what a crash has interrupted, and gives up what is
// damaged, all of which can be learned or copied again.
std::vector<StateProblem> check_state(Services& services, bool repair);

}  // namespace augurfs
