#pragma once

#include <csignal>
#include <string>
#include <vector>

#include "base/units.h"

namespace augurfs::cli {

// Runs programs one at a time. While it lives, a signal to end goes to the program and fails the run, so that
// whoever started it can still clean up. Make it before any thread.
class Children {
 public:
  Children();
  Children(const Children&) = delete;
  Children& operator=(const Children&) = delete;
  ~Children();

  // Returns how long it took. It reads and shows nothing; if it fails, the last line of its errors is quoted.
  Result<Clock::duration> run(const std::vector<std::string>& command, const std::string& directory = "/");
  // The same, but deaf to signals: for cleaning up.
  Status run_to_the_end(const std::vector<std::string>& command);
  // Fails once a signal has come.
  Status check_interrupt();

 private:
  Result<Clock::duration> run(std::vector<std::string> command, const std::string& directory,
                              bool interruptible);

  sigset_t endings_{};
  sigset_t before_{};
  bool interrupted_ = false;
};

}  // namespace augurfs::cli
