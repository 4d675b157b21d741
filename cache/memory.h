#pragma once

#include <optional>
#include <string>

#include "base/units.h"

namespace augurfs {

// Reads how much memory the system, and the control groups that this process is in, have left.
class MemoryGauge {
 public:
  struct Reading {
    // Of the system or of a control group, whichever is smallest.
    uint64_t total = 0;
    bool scarce = false;
  };

  // `root` is where /proc and /sys are found.
  explicit MemoryGauge(std::string root = "") : root_(std::move(root)) {}

  [[nodiscard]] Reading read() const;

 private:
  [[nodiscard]] std::string text_of(const std::string& path) const;

  std::string root_;
};

// 5% of memory, and at most 512 MiB.
Bytes default_cache_size();

// Words for the user, if this process may not lock a cache of that size.
std::optional<std::string> lock_shortfall(Bytes cache_size);

}  // namespace augurfs
