#pragma once

#include <span>

#include "cache/checkpoint.h"
#include "cache/hit_log.h"
#include "trace/erasure.h"

namespace augurfs {

// What the learner keeps for people and not for prefetching: unusual activity, the hit rate over time, and
// who is at work. Not thread-safe.
class Lookout {
 public:
  static constexpr std::string_view kAlarmPrefix = "unusual activity: ";

  struct Opened {
    WallTime time;
    std::string exe;
    std::string path;
  };

  struct Report {
    double score = 0;
    // Missing until enough is known.
    std::optional<uint64_t> threshold;
    // Since mounting.
    uint64_t alarms = 0;
    std::optional<Sentinel::Block> last_alarm;
    // The latest open of each of a few programs, the newest first.
    std::vector<Opened> recent;
  };

  // Takes up what was saved, and returns the point from which the history has to be replayed.
  HistoryPosition restore(int state);
  // An event of the past, or from elsewhere: it raises no alarm.
  void replay(const Event& event) {
    unsaved_ = true;
    sentinel_.observe(event);
  }
  void watch(const Event& event);
  // `hits` is the count since mounting.
  void sample(WallTime now, uint64_t hits);
  Status save(int state, HistoryPosition position);

  // Whether the last alarm, the latest block or a recent open names something that is to be forgotten.
  bool names_any(Erasure& erasure) const;
  // What the sentinel learned stays until restore().
  void drop_names();
  // Drops the hits before `time`. The saved habits are taken to be gone, so the next save() writes them.
  Status forget(int state, WallTime time);

  [[nodiscard]] Report report() const;
  [[nodiscard]] HitLog& hits() { return hits_; }

 private:
  void note_open(const Event& event);

  Sentinel sentinel_;
  bool unsaved_ = false;
  HitLog hits_;
  uint64_t unsampled_opens_ = 0;
  uint64_t sampled_hits_ = 0;
  Report report_;
};

}  // namespace augurfs
