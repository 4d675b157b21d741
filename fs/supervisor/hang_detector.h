#pragma once

#include <string>
#include <vector>

#include "base/units.h"
#include "fs/supervisor/pulse.h"

namespace augurfs {

// Tells a daemon that hangs from one that is slow, or waits for a source that has stalled. A daemon hangs if
// it owes an answer while none of its threads is running or in I/O, or if a request only burns processor
// time.
class HangDetector {
 public:
  static constexpr auto kInterval = 200ms;
  static constexpr int kLooks = 5;

  HangDetector(pid_t daemon, const Pulse& pulse, Clock::duration longest_spin = 5s)
      : daemon_(daemon), pulse_(pulse), longest_spin_(longest_spin) {}

  // Call at each interval. `awaited`: requests are waiting to be read, or the daemon is expected to end or to
  // go on.
  bool hangs(bool awaited);
  // Until the next look. Those are most of what an idle mount costs.
  [[nodiscard]] Clock::duration pause() const { return calm_looks_ > kLooks ? 2 * kInterval : kInterval; }
  // For how long it has been awaited, and has read no request.
  [[nodiscard]] Clock::duration silence() const { return silent_looks_ * kInterval; }
  // Of a daemon that has been killed: whether nothing is left of it that could still change the source.
  [[nodiscard]] bool is_harmless() const;

 private:
  struct Watched {
    uint64_t request = 0;
    bool stuck = false;
    // Its counts of reads and writes, and the processor time that it had used when they last changed.
    std::string io;
    Clock::duration used{};
  };
  struct Thread;

  [[nodiscard]] std::vector<Thread> threads() const;
  [[nodiscard]] bool waits_for_kernel(const Thread& thread) const;
  [[nodiscard]] bool is_at_work(const Thread& thread) const;
  bool spins(const Thread& thread, Watched& worker) const;

  const pid_t daemon_;
  const Pulse& pulse_;
  const Clock::duration longest_spin_;
  uint64_t received_ = 0;
  int idle_looks_ = 0;
  int silent_looks_ = 0;
  int calm_looks_ = 0;
  std::array<Watched, Pulse::kMostWorkers> workers_;
};

}  // namespace augurfs
