#pragma once

#include <atomic>

#include "base/fd.h"
#include "base/units.h"

struct fuse_in_header;

namespace augurfs {

// Decides when the listener polls for the next request instead of sleeping. That saves most of a round trip,
// but only on a core that nobody else wants: a thread that polls is not woken by a request, so one that has
// been pushed off its core leaves the caller waiting for a whole time slice. Thread-safe.
class Poller {
 public:
  explicit Poller(Clock::duration longest);

  // How long to poll from now on. Zero outside a burst.
  Clock::duration patience(Clock::time_point now);
  // A request has come.
  void note_wait(Clock::duration waited, bool slept);
  // One has been served. Beside a long one, a round trip is not worth a core.
  void note_served(Clock::time_point begun, Clock::time_point now);
  // Call before serving it. The kernel likes to wake a thread on the waker's core.
  void leave_callers_core(const fuse_in_header& request, Clock::time_point now);
  // Now and then within a burst. It may take milliseconds.
  void check_power(Clock::time_point now);

  // Beside this thread.
  [[nodiscard]] bool has_idle_core() const { return runnable_threads() <= cores_; }

 private:
  [[nodiscard]] uint64_t runnable_threads() const;
  [[nodiscard]] bool has_core() const;
  [[nodiscard]] Clock::duration longest() const;

  const Clock::duration longest_;
  const uint64_t cores_;
  const Fd load_;
  std::atomic<bool> in_burst_ = false;
  // One bit for each of the last looks at the load: whether there was a core to spare.
  std::atomic<uint8_t> spare_ = 0;
  std::atomic<bool> on_battery_ = false;
  std::atomic<Clock::time_point> resting_until_;
  std::atomic<Clock::time_point> next_load_check_;
  std::atomic<Clock::time_point> next_core_check_;
  std::atomic<Clock::time_point> next_power_check_;
};

// `supplies` is laid out as /sys/class/power_supply.
bool runs_on_battery(const std::string& supplies);

}  // namespace augurfs
