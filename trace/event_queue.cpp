#include "trace/event_queue.h"

#include <algorithm>
#include <utility>

namespace augurfs {
namespace {

// Long paths must not make a full queue large.
constexpr size_t kMostQueuedBytes = 16 * kMiB;
constexpr size_t kEventsOfAFlood = 2048;

// Of the others, a long wait is no sign of anything that could have been fetched.
bool waited_for_a_fetch(const Event& event) {
  return event.waited && (event.op == Op::open || event.op == Op::lookup || event.op == Op::missing ||
                          event.op == Op::list || event.op == Op::read);
}

}  // namespace

// The length of its program's name is enough to notice most calls of exec.
bool EventQueue::is_newcomer(const Event& event) {
  const uint64_t process = event.exe.size() << 32U | static_cast<uint32_t>(event.pid);
  if (std::ranges::find(processes_, process) != processes_.end()) return false;
  processes_[newcomers_++ % processes_.size()] = process;
  return true;
}

void EventQueue::push(const Event& event) {
  {
    const Lock lock(mutex_);
    if (events_.size() >= capacity_ || events_.bytes() >= kMostQueuedBytes) {
      ++dropped_;
      return;
    }
    events_.add(event);
    const bool wakes =
        is_newcomer(event) || asleep_ || waited_for_a_fetch(event) || events_.size() == kEventsOfAFlood;
    if (!wakes || std::exchange(urgent_, true)) return;
  }
  changed_.notify_one();
}

void EventQueue::wait(Clock::duration gather, std::optional<Clock::duration> limit) {
  const Lock lock(mutex_);
  if (!urgent_ && in_burst_) changed_.wait_for(mutex_, gather);
  if (!urgent_ && events_.empty()) {
    asleep_ = true;
    if (limit) {
      changed_.wait_for(mutex_, *limit);
    } else {
      changed_.wait(mutex_);
    }
    asleep_ = false;
  }
  urgent_ = false;
}

void EventQueue::wake() {
  const Lock lock(mutex_);
  urgent_ = true;
  changed_.notify_one();
}

void EventQueue::take(EventBatch& batch) {
  batch.clear();
  const Lock lock(mutex_);
  std::swap(batch, events_);
  in_burst_ = !batch.empty();
}

uint64_t EventQueue::dropped() const {
  const Lock lock(mutex_);
  return dropped_;
}

}  // namespace augurfs
