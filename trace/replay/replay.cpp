#include "trace/replay/replay.h"

#include <unistd.h>

#include "base/thread.h"
#include "trace/replay/player_name.h"

namespace augurfs::replay {
namespace {

// How far the reading of the trace runs ahead of the playing.
constexpr uint64_t kStepsAhead = 16384;

// Hands each step to its thread, and holds it back until its turn. Steps wait only for earlier ones, and each
// thread takes its own in order, so they cannot deadlock.
class Conductor {
 public:
  Conductor(const Confinement& directory, const Impersonation& become, std::atomic<uint64_t>& done)
      : stage_(directory), become_(become), done_(done) {}
  Conductor(const Conductor&) = delete;
  Conductor& operator=(const Conductor&) = delete;
  ~Conductor() { dismiss(); }

  Status submit(Step step) {
    const Lock lock(mutex_);
    if (step.number > done_through_ + kStepsAhead) {
      begin();
      wait_until_done(step.number - kStepsAhead / 2);
    }
    TRY(failure_);
    if (step.seat == seats_.size()) {
      Seat& added = seats_.emplace_back();
      threads_.push_back(TRY(start_thread(kPlayerThreadName, [this, &added] { run(added); })));
    }
    Seat& seat = seats_[step.seat];
    submitted_ = step.number;
    seat.steps.push_back(std::move(step));
    if (seat.steps.size() == 1 && began_) seat.changed.notify_one();
    return {};
  }

  Result<ReplayReport> finish() {
    const Lock lock(mutex_);
    begin();
    wait_until_done(submitted_);
    TRY(failure_);
    report_.threads = seats_.size();
    if (counted_from_) report_.seconds = std::chrono::duration<double>(counted_to_ - *counted_from_).count();
    return std::move(report_);
  }

 private:
  struct Seat {
    std::deque<Step> steps;
    Condition changed;
  };

  // Not before there is enough to play, so that the time to read it is not counted.
  void begin() REQUIRES(mutex_) {
    if (began_) return;
    began_ = Clock::now();
    for (Seat& seat : seats_) seat.changed.notify_one();
  }

  void wait_until_done(uint64_t step) REQUIRES(mutex_) {
    awaited_ = step;
    while (done_through_ < step && failure_) progressed_.wait(mutex_);
    awaited_ = UINT64_MAX;
  }

  void dismiss() {
    {
      const Lock lock(mutex_);
      dismissed_ = true;
      for (Seat& seat : seats_) seat.changed.notify_one();
    }
    threads_.clear();
  }

  std::optional<Step> take(Seat& seat) {
    const Lock lock(mutex_);
    while (!dismissed_) {
      if (!began_ || seat.steps.empty()) {
        seat.changed.wait(mutex_);
      } else if (const Step& next = seat.steps.front(); next.after > done_through_) {
        blocked_.emplace(next.after, &seat);
        seat.changed.wait(mutex_);
      } else if (const Clock::duration early = *began_ + next.due - Clock::now(); early > 0s) {
        seat.changed.wait_for(mutex_, early);
      } else {
        Step step = std::move(seat.steps.front());
        seat.steps.pop_front();
        if (step.counted && !counted_from_) counted_from_ = Clock::now();
        return step;
      }
    }
    return std::nullopt;
  }

  void complete(const Step& step, const Performance& performance) {
    ++done_;
    const Lock lock(mutex_);
    (step.counted ? report_.figures : report_.warm_up).add(step, performance);
    counted_to_ = Clock::now();
    finished_[step.number % kStepsAhead] = true;
    while (finished_[(done_through_ + 1) % kStepsAhead]) finished_[++done_through_ % kStepsAhead] = false;
    while (!blocked_.empty() && blocked_.begin()->first <= done_through_)
      blocked_.extract(blocked_.begin()).mapped()->changed.notify_one();
    if (done_through_ >= awaited_) progressed_.notify_one();
  }

  void run(Seat& seat) {
    Status status = guarded([&] {
      Player player(stage_);
      std::optional<Actor> actor;
      std::shared_ptr<void> role;
      while (const std::optional<Step> step = take(seat)) {
        if (step->operation.actor != actor) {
          actor = step->operation.actor;
          role.reset();
          role = become_(*actor);
        }
        complete(*step, player.play(*step));
      }
      return Status();
    });
    if (status) return;
    const Lock lock(mutex_);
    failure_ = std::move(status);
    progressed_.notify_one();
  }

  Stage stage_;
  const Impersonation& become_;
  std::atomic<uint64_t>& done_;

  Mutex mutex_;
  Condition progressed_;
  std::deque<Seat> seats_ LOCKED_BY(mutex_);
  // By the step that each waits for.
  std::multimap<uint64_t, Seat*> blocked_ LOCKED_BY(mutex_);
  // A ring, of the steps after `done_through_`.
  std::vector<bool> finished_ LOCKED_BY(mutex_) = std::vector<bool>(kStepsAhead);
  uint64_t done_through_ LOCKED_BY(mutex_) = 0;
  uint64_t submitted_ LOCKED_BY(mutex_) = 0;
  uint64_t awaited_ LOCKED_BY(mutex_) = UINT64_MAX;
  std::optional<Clock::time_point> began_ LOCKED_BY(mutex_);
  std::optional<Clock::time_point> counted_from_ LOCKED_BY(mutex_);
  Clock::time_point counted_to_ LOCKED_BY(mutex_);
  bool dismissed_ LOCKED_BY(mutex_) = false;
  Status failure_ LOCKED_BY(mutex_);
  ReplayReport report_ LOCKED_BY(mutex_);

  std::vector<std::jthread> threads_;
};

// A link that the trace has moved to a higher directory may climb too far from there.
Status turn_inward(const Confinement& directory, const std::string& path, const std::string& target) {
  const Result<Confinement::Entry> link = directory.entry(path);
  if (!link || read_link(link->directory.get(), link->name).value_or("") != target) return {};
  const std::string inward = inward_target(target, TRY(directory.depth_of(link->directory)));
  TRY(check(unlinkat(link->directory.get(), link->name.c_str(), 0)));
  return check(symlinkat(inward.c_str(), link->directory.get(), link->name.c_str()));
}

}  // namespace

Result<ReplayReport> play_trace(const OperationSource& source, const Survey& survey,
                                const Confinement& directory, const ReplayOptions& options,
                                const Impersonation& become, std::atomic<uint64_t>& done) {
  Script script(survey, options);
  Conductor conductor(directory, become, done);
  Status submitted;
  TRY(source([&](const Operation& operation) {
    if (std::optional<Step> step = script.next(operation)) submitted = conductor.submit(std::move(*step));
    return submitted && !script.finished();
  }));
  TRY(explain(submitted, "cannot go on with the replay", "raise the limits on threads and memory"));
  ReplayReport report = TRY(conductor.finish());
  if (!options.read_only) {
    for (const auto& [path, target] : script.tree().outward_links())
      TRY(explain(turn_inward(directory, path, target), "cannot keep the link " + path + " inside",
                  "remove it"));
  }
  report.skipped = script.skipped();
  return report;
}

}  // namespace augurfs::replay
