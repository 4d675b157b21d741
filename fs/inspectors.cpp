#include "fs/inspectors.h"

#include <algorithm>

namespace augurfs {
namespace {

// By then the id may be another thread's, or the program may be at other work.
constexpr auto kRecordLasts = 2s;

}  // namespace

bool Inspectors::note_listing(Pid thread, size_t names, bool possible) {
  if (names == 0 || thread == Pid{}) return false;
  const Clock::time_point now = Clock::now();
  const Lock lock(mutex_);
  auto* record = std::ranges::find(records_, thread, &Record::thread);
  if (record == records_.end()) record = std::ranges::min_element(records_, {}, &Record::last_listing);
  if (record->thread != thread || now - record->last_listing > kRecordLasts) *record = {thread, now};
  record->last_listing = now;

  if (record->listed >= kSample) {
    const bool inspects = 10 * record->looked_up >= 9 * record->listed;
    // One that goes down first comes back to the rest of a directory later, so both counts only fade.
    *record = inspects ? Record{thread, now, 0, 0, kCredit}
                       : Record{thread, now, record->listed / 2, record->looked_up / 2};
  }
  if (record->credit == 0) {
    record->listed += names;
    return false;
  }
  record->credit -= std::min(names, record->credit);
  record->looked_up = 0;
  return possible;
}

void Inspectors::note_lookup(Pid thread) {
  const Lock lock(mutex_);
  auto* const record = std::ranges::find(records_, thread, &Record::thread);
  if (record != records_.end()) record->looked_up = std::min(record->looked_up + 1, record->listed);
}

}  // namespace augurfs
