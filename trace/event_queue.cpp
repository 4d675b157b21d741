#include "trace/event_queue.h"

namespace augurfs {
namespace {
constexpr auto kGatherTime = 4ms;
}

void EventQueue::push(Event event) {
  {
    const Lock lock(mutex_);
    if (events_.size() >= capacity_) {
      ++dropped_;
      return;
    }
    const bool wakes = !urgent_ && (asleep_ || event.waited);
    events_.push_back(std::move(event));
    if (!wakes) return;
    urgent_ = true;
  }
  changed_.notify_one();
}

void EventQueue::wait(std::optional<Clock::duration> limit) {
  const Lock lock(mutex_);
  if (!urgent_ && in_burst_) changed_.wait_for(mutex_, kGatherTime);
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

void EventQueue::take(std::vector<Event>& batch) {
  batch.clear();
  const Lock lock(mutex_);
  batch.swap(events_);
  in_burst_ = !batch.empty();
}

uint64_t EventQueue::dropped() const {
  const Lock lock(mutex_);
  return dropped_;
}

}  // namespace augurfs
