#pragma once

#include <absl/container/flat_hash_map.h>

#include <memory>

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
  };

  static constexpr size_t kMostThreads = 32;

  // Unless `exact`, an answer from a moment ago may be given again.
  Caller identify(Pid thread, bool exact);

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

  static Result<Entry> examine(Pid thread);
  static Result<std::string> exe_of(const Thread& thread);

  Mutex mutex_;
  absl::flat_hash_map<Pid, Entry> entries_ LOCKED_BY(mutex_);
};

}  // namespace augurfs
