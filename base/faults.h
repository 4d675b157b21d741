#pragma once

#include "base/fd.h"

namespace augurfs {

// Named points between the steps of a change, at which a test can stop the daemon or make the step fail.
//
// They do nothing unless the environment variable AUGURFS_FAULTS names a folder. If that holds a file with
// the point's name, the file is renamed to "reached", and the thread waits until it is removed. If it was not
// empty, the point then fails as a full disk would.
class Faults {
 public:
  // Call before any thread starts.
  static Faults from_environment();

  [[nodiscard]] Status at(const char* point) const;

 private:
  Fd folder_;
};

}  // namespace augurfs
