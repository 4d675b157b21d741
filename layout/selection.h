#pragma once

#include "layout/survey.h"

namespace augurfs {

struct Room {
  uint64_t data = 0;
  uint64_t index = 0;
};

// Chooses the candidates that save the most seeks for their bytes, with the directories above them, and
// returns them as groups in the order of their use. What they need is taken from `room`.
std::vector<std::vector<Candidate>> choose(std::vector<Candidate> candidates, Room& room);

}  // namespace augurfs
