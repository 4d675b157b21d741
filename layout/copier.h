#pragma once

#include "layout/survey.h"

namespace augurfs {

// A piece on its way into the region. Only its place there is still to be decided.
struct PreparedPiece {
  Range of_file;
  std::string stored;
};

// Reads what is missing of the candidate. A piece is deflated if reading less of a device of `device_speed`
// saves more time than inflating it is measured to take. ESTALE if the file is not the version that was
// surveyed.
Result<std::vector<PreparedPiece>> prepare_copy(int source, const Candidate& candidate,
                                                uint64_t device_speed);

}  // namespace augurfs
