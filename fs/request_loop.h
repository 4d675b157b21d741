#pragma once

#include <atomic>
#include <thread>
#include <vector>

#include "base/mutex.h"
#include "base/signal.h"
#include "base/units.h"
#include "fs/overflow.h"
#include "fs/poller.h"
#include "fs/supervisor/pulse.h"

struct fuse_buf;
struct fuse_session;

namespace augurfs {

class Takeover;

// The threads that serve the kernel.
//
// Most of a request's cost is in waking a thread, so one thread at a time listens, serves what it receives
// itself, and within a burst polls for the next request instead of sleeping. Another takes over listening
// when requests overlap, or when a watchman finds the listener stuck in one or falling behind. An idle mount
// wakes nobody.
class RequestLoop {
 public:
  // `ended` is raised when the kernel ends the connection.
  RequestLoop(fuse_session* session, Clock::duration poll_time, const StopSignal& ended, Pulse& pulse,
              const Takeover& takeover)
      : session_(session), poller_(poll_time), ended_(ended), pulse_(pulse), takeover_(takeover) {}
  // Raises `ended`, and waits for the requests in hand.
  ~RequestLoop();

  Status start();

 private:
  enum class Receipt : uint8_t { request, nothing, ended };

  void work(Pulse::Worker& worker);
  bool wait_for_turn();
  Receipt receive(fuse_buf& buffer);
  bool listen(fuse_buf& buffer);
  void serve(const fuse_buf& buffer, Pulse::Worker& worker);
  void process(const fuse_buf& buffer, Pulse::Worker& worker);
  Status summon();
  bool needs_help(Clock::time_point now);
  void watch();

  fuse_session* const session_;
  Poller poller_;
  const StopSignal& ended_;
  Pulse& pulse_;
  const Takeover& takeover_;

  std::atomic<bool> has_listener_ = false;
  // When a listener last took a request, and how many in a row it has found waiting.
  std::atomic<Clock::time_point> last_taken_;
  std::atomic<size_t> found_waiting_ = 0;
  std::atomic<bool> watchman_asleep_ = false;
  std::atomic<bool> stopping_ = false;
  std::atomic<size_t> busy_ = 0;
  Overflow overflow_;

  Mutex mutex_;
  Condition turn_offered_;
  Condition watchman_roused_;
  bool turn_on_offer_ LOCKED_BY(mutex_) = false;
  size_t parked_ LOCKED_BY(mutex_) = 0;
  std::vector<std::jthread> threads_ LOCKED_BY(mutex_);
};

}  // namespace augurfs
