#pragma once

#include <deque>

#include "trace/replay/survey.h"
#include "trace/replay/tree.h"

namespace augurfs::replay {

struct ReplayOptions {
  // The part that is played, in shares of the trace's operations.
  double from = 0;
  double to = 1;
  // The share of that part that is left out of the figures.
  double warm_up = 0;
  // Times the trace's own pace; 0 is flat out.
  double speed = 0;
  // In seconds.
  double longest_pause = 1;
  // How much of a file an open or a mapping reads, where the trace does not say.
  Bytes read_limit{kMiB};
  bool read_only = false;
  // A history may be played on the directory that it was recorded on.
  bool force = false;
};

// An operation, ready to be played.
struct Step {
  // From 1, with none left out.
  uint64_t number = 0;
  // It may begin when all steps up to this one are done, and when this long has passed since the first.
  uint64_t after = 0;
  Clock::duration due{};
  // The thread that plays it.
  size_t seat = 0;
  bool counted = true;
  // The range of an open is what it writes.
  Operation operation{};
  // What an open reads, as far as the file goes.
  std::vector<Range> reads{};
  FileNumber file = FileNumber::none;
  // Its error on an untouched snapshot. That is not the trace's where the trace contradicts itself.
  int foreseen = 0;
};

// Turns a trace into steps, and finds which of them have to wait for which:
//
// - A step waits for any earlier one that changes a name, file or handle that it uses, or uses one that it
// changes.
// - A process starts once all before its start is done, and what follows its end waits for it.
class Script {
 public:
  static constexpr size_t kMostSeats = 256;

  Script(const Survey& survey, const ReplayOptions& options);

  // Takes each operation of the survey in turn. Nothing if it is not to be played.
  std::optional<Step> next(const Operation& operation);
  [[nodiscard]] bool finished() const { return index_ >= end_; }
  [[nodiscard]] const Gaps& skipped() const { return skipped_; }

  // As the steps so far leave it.
  [[nodiscard]] const Tree& tree() const { return tree_; }

 private:
  // The last step to do something, and the last on any other seat.
  struct Latest {
    uint64_t step = 0;
    size_t seat = 0;
    uint64_t elsewhere = 0;

    [[nodiscard]] uint64_t apart_from(size_t own) const { return own == seat ? elsewhere : step; }
    void set(const Step& by) { *this = {by.number, by.seat, apart_from(by.seat)}; }
  };
  struct Marks {
    Latest changed;
    Latest used;
  };
  struct Lane {
    size_t seat = 0;
    uint64_t last_step = 0;
  };

  std::optional<Step> prepare(const Operation& operation, uint64_t index);
  void add_hindsight(Step& step, uint64_t index) const;
  [[nodiscard]] std::string_view reason_to_pass_over(const Step& step);
  void keep_time(Step& step);
  void seat(Step& step);
  void order(Step& step);

  const Survey& survey_;
  const ReplayOptions options_;
  const uint64_t begin_;
  const uint64_t end_;
  const uint64_t first_counted_;
  Tree tree_;
  Gaps skipped_;
  uint64_t index_ = 0;
  uint64_t steps_ = 0;

  WallTime latest_time_;
  std::chrono::duration<double> due_{};
  // The last step that came before the present moment of the trace.
  uint64_t past_ = 0;
  // What all further steps wait for.
  uint64_t floor_ = 0;
  bool counting_ = false;

  absl::flat_hash_map<Pid, Lane> lanes_;
  std::deque<Lane> ended_;
  // How many lanes each seat serves.
  std::vector<size_t> seats_;
  absl::flat_hash_map<uint64_t, Marks> marks_;
};

}  // namespace augurfs::replay
