#pragma once

#include <array>
#include <optional>

#include "base/mutex.h"
#include "trace/event_batch.h"

namespace augurfs {

// Carries events from many producers, which never wait, to one consumer. A full queue drops and counts.
class EventQueue {
 public:
  explicit EventQueue(size_t capacity) : capacity_(capacity) {}

  void push(const Event& event);

  // Waits for an event, for wake(), or for `limit` to pass. Within a burst it first gathers events for
  // `gather`, since waking costs both sides more than many events do. A process that has just started or has
  // had to wait for the device cuts that short, and so does a flood.
  void wait(Clock::duration gather, std::optional<Clock::duration> limit);
  void wake();
  // Replaces `batch` with all that is queued.
  void take(EventBatch& batch);

  [[nodiscard]] uint64_t dropped() const;

 private:
  bool is_newcomer(const Event& event) REQUIRES(mutex_);

  const size_t capacity_;
  mutable Mutex mutex_;
  Condition changed_;
  EventBatch events_ LOCKED_BY(mutex_);
  // Hashes of the processes that came last.
  std::array<uint64_t, 16> processes_ LOCKED_BY(mutex_){};
  size_t newcomers_ LOCKED_BY(mutex_) = 0;
  bool in_burst_ LOCKED_BY(mutex_) = false;
  bool asleep_ LOCKED_BY(mutex_) = false;
  bool urgent_ LOCKED_BY(mutex_) = false;
  uint64_t dropped_ LOCKED_BY(mutex_) = 0;
};

}  // namespace augurfs
