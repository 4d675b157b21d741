#pragma once

#include <atomic>
#include <deque>

#include "fs/node.h"
#include "trace/event.h"

namespace augurfs {

// On ESTALE the kernel looks up every name of the path again and repeats the call, once. That is how a name
// which was changed beneath the mount is corrected at once. This keeps track of the threads that are on
// their second try, since another ESTALE would reach the program. Thread-safe.
class Retries {
 public:
  struct SecondTry {
    // What the thread's last lookup found, in case that name has already been changed again.
    SharedFd found;
  };

  // The thread is about to be told ESTALE for a call on `node`.
  void begin(Pid thread, NodeId node);
  [[nodiscard]] bool in_progress(Pid thread);
  // `node` is empty if the lookup found nothing, which ends the call.
  void looked_up(Pid thread, std::optional<NodeId> node, SharedFd fd);
  [[nodiscard]] SharedFd found_by(Pid thread, NodeId node);
  // Ends the thread's second try, if this call on `node` is one.
  std::optional<SecondTry> finish(Pid thread, NodeId node);

  // A call that opens nothing.
  struct Call {
    // The name that it makes, if any, and will find missing on its second try too.
    std::string_view new_name{};
    // It may send another request for this node.
    std::optional<NodeId> goes_on{};
  };
  // Call it for each of those, and answer ESTALE if it returns true.
  bool asks_again(Pid thread, bool in_doubt, const Call& call);
  // Whether the thread's last request was on a second try and said that its call goes on. This ends it.
  bool ends_second_try(Pid thread, NodeId node);
  // That ends the thread's call, unless it makes a name.
  void note_missing(Pid thread);

  // Notes that the thread has been through a retry on account of the node, and returns whether that is new.
  bool first_notice(Pid thread, NodeId node);
  [[nodiscard]] bool has_noticed(Pid thread, NodeId node);

 private:
  struct Entry {
    Pid thread;
    NodeId node;
    SharedFd found;
    Clock::time_point expires;
    std::string new_name{};
    std::optional<NodeId> goes_on{};
  };

  static void expire(std::deque<Entry>& entries);

  Mutex mutex_;
  std::deque<Entry> tries_ LOCKED_BY(mutex_);
  std::deque<Entry> notices_ LOCKED_BY(mutex_);
  std::deque<Entry> asked_ LOCKED_BY(mutex_);
  std::atomic<bool> any_tries_ = false;
};

}  // namespace augurfs
