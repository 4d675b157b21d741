#pragma once

#include <vector>

#include "base/units.h"

namespace augurfs {

// How many opens found a prefetch waiting, over time. The file "hits". Not thread-safe.
class HitLog {
 public:
  // When it is full, the older half is thinned out by joining neighbours.
  static constexpr size_t kMostSamples = 2048;
  static constexpr auto kSampleEvery = 10s;

  struct Sample {
    std::chrono::sys_seconds start;
    uint64_t opens = 0;
    uint64_t hits = 0;
  };

  // Fails if the file comes from a newer release.
  static Status check_version(int state);
  // Empty if the file is missing or damaged.
  static HitLog load(int state);
  // Writes nothing unless there is news.
  Status save(int state);

  void add(WallTime time, uint64_t opens, uint64_t hits);
  void erase_before(WallTime time);
  [[nodiscard]] const std::vector<Sample>& samples() const { return samples_; }

 private:
  void thin_out();

  std::vector<Sample> samples_;
  bool unsaved_ = false;
};

}  // namespace augurfs
