#pragma once

#include <optional>
#include <vector>

#include "base/mutex.h"
#include "trace/event.h"

namespace augurfs {

// Carries events from many producers, which never wait, to one consumer. A full queue drops and counts.
class EventQueue {
 public:
  explicit EventQueue(size_t capacity) : capacity_(capacity) {}

  void push(Event event);

  // Waits for an event, for wake(), or for `limit` to pass. Within a burst it gathers events for a moment
  // first, unless a process is waiting on the device: waking the consumer for each would cost the producers
  // more than their own work.
  void wait(std::optional<Clock::duration> limit);
  void wake();
  // Replaces `batch` with all that is queued.
  void take(std::vector<Event>& batch);

  [[nodiscard]] uint64_t dropped() const;

 private:
  const size_t capacity_;
  mutable Mutex mutex_;
  Condition changed_;
  std::vector<Event> events_ LOCKED_BY(mutex_);
  bool in_burst_ LOCKED_BY(mutex_) = false;
  bool asleep_ LOCKED_BY(mutex_) = false;
  bool urgent_ LOCKED_BY(mutex_) = false;
  uint64_t dropped_ LOCKED_BY(mutex_) = 0;
};

}  // namespace augurfs
