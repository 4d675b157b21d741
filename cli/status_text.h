#pragma once

// The report of `status`, for a person.

#include <deque>

#include "cli/client.h"

namespace augurfs::cli {

std::string status_text(const Json& report);

struct Screen {
  unsigned columns;
  unsigned rows;
  bool colour;
};

// Draws each report over the last, with what changed between them. Every frame leaves the terminal in its
// usual state, so the program may be ended at any time.
class LiveStatus {
 public:
  std::string frame(const Json& report, const Screen& screen);

 private:
  struct Counts {
    uint64_t opens;
    uint64_t used;
  };

  std::deque<Counts> past_;
};

}  // namespace augurfs::cli
