#pragma once

#include <absl/container/flat_hash_map.h>

#include <atomic>
#include <memory>
#include <optional>

#include "base/fd.h"
#include "base/mutex.h"
#include "trace/event.h"

namespace augurfs {

// Finds the process and program behind a request's thread id. Thread-safe.
//
// Ask before replying, while the thread is sure to exist. Never ask for a request that a process can make
// from within exec after its point of no return (flush, getattr, getxattr, read, release): there it holds a
// lock that reading /proc/PID/exe waits for.
class Callers {
 public:
  struct Caller {
    Pid process{};
    Pid parent{};
    std::string exe;
    // Only of a stand-in: the user that it plays.
    std::optional<Uid> uid{};
  };

  static constexpr size_t kMostThreads = 32;
  static constexpr size_t kMostStandIns = 512;

  // Unless `exact`, an answer from a moment ago may be given again.
  Caller identify(Pid thread, bool exact);

  // Until it ends, the thread is identified as `role`. It has to be a player of a replay that root or our own
  // user runs: those two can write the history as they like anyway.
  Status stand_in(Pid thread, Caller role);
  void forget_ended_stand_ins();

 private:
  struct Thread {
    // Unlike the id, this never comes to mean another thread.
    Fd proc;
    Pid process{};
    Pid parent{};
  };

  struct Entry {
    std::shared_ptr<const Thread> thread;
    std::string exe;
    Clock::time_point checked;
  };

  struct StandIn {
    Fd proc;
    Caller role;

    [[nodiscard]] bool ended() const { return !stat_at(proc.get(), "comm"); }
  };

  std::optional<Caller> role_of(Pid thread);
  static Result<Entry> examine(Pid thread);
  static Result<std::string> exe_of(const Thread& thread);

  Mutex mutex_;
  absl::flat_hash_map<Pid, Entry> entries_ LOCKED_BY(mutex_);
  absl::flat_hash_map<Pid, std::shared_ptr<const StandIn>> stand_ins_ LOCKED_BY(mutex_);
  // Spares the lock to a mount that nothing is replayed on.
  std::atomic<bool> has_stand_ins_ = false;
};

}  // namespace augurfs
