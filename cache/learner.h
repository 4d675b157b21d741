#pragma once

#include <atomic>
#include <thread>

#include "cache/checkpoint.h"
#include "cache/lookout.h"
#include "cache/memory.h"
#include "cache/planner.h"
#include "trace/erasure.h"
#include "trace/event_queue.h"

namespace augurfs {

// The thread behind the event queue: it writes the history, trains the model and plans prefetches. What
// goes wrong here is logged, and never reaches the process that caused the event. Thread-safe.
class Learner {
 public:
  struct Options {
    ModelChoice model;
    Bytes history_limit{64 * kMiB};
    // Hears each event that is learned from, in order.
    std::function<void(const Event&)> listener = [](const Event& /*event*/) {};
  };

  struct Report {
    uint64_t events = 0;
    uint64_t dropped_events = 0;
    uint64_t history_bytes = 0;
    uint64_t known_files = 0;
    bool memory_scarce = false;
    std::string trouble;
    Lookout::Report lookout;
  };

  // Fails if the state comes from a newer release. It writes nothing and starts no thread yet.
  static Result<std::unique_ptr<Learner>> open(int state, const Options& options,
                                               const Exclusions& exclusions, FileCache& cache,
                                               Scheduler& scheduler);
  Learner(int state, Options options, const Exclusions& exclusions, FileCache& cache, Scheduler& scheduler,
          std::unique_ptr<HistoryWriter> history, Model model);
  // Learns what is still queued, and saves.
  ~Learner();

  // The model loads in the background, while events queue up.
  Status start();
  void record(const Event& event) { queue_.push(event); }

  // Has the thread look at what there is to do, as after the cache has been filled by hand.
  void wake() { queue_.wake(); }

  // These first catch up with all that was recorded before the call.
  Report report();
  Status flush_history();
  // Records and learns events from elsewhere. Unlike record(), it waits, drops none and fetches nothing.
  Status teach(std::span<const Event> events);
  std::vector<Model::Successor> successors(const std::string& path);
  std::vector<Usage> uses();
  std::vector<HitLog::Sample> hit_samples();
  // Erases from the history and, unless nothing known is in scope, learns all afresh from what is left.
  // Returns whether it did that. Events queue up meanwhile. A dry run only shows the history to the erasure.
  Result<bool> forget(Erasure& erasure, bool dry_run);
  // After an eviction: files that a process has just used are worth fetching again.
  void start_over();

 private:
  void run();
  void catch_up() REQUIRES(mutex_);
  void take_events() REQUIRES(mutex_);
  void restore_model() REQUIRES(mutex_);
  void restore_lookout() REQUIRES(mutex_);
  void settle_in() REQUIRES(mutex_);
  void learn(Event& event) REQUIRES(mutex_);
  void keep_books(const Event& event) REQUIRES(mutex_);
  std::optional<Clock::duration> do_chores() REQUIRES(mutex_);
  void watch_memory() REQUIRES(mutex_);
  bool finds_nothing(Erasure& erasure) REQUIRES(mutex_);
  void sample_hits() REQUIRES(mutex_);
  void save() REQUIRES(mutex_);
  void note(const Status& status, std::string_view doing) REQUIRES(mutex_);

  const int state_;
  const Options options_;
  const Exclusions& exclusions_;
  FileCache& cache_;
  const MemoryGauge gauge_;
  EventQueue queue_{65536};
  std::atomic<bool> stopping_ = false;

  Mutex mutex_;
  std::unique_ptr<HistoryWriter> history_ LOCKED_BY(mutex_);
  Model model_ LOCKED_BY(mutex_);
  Planner planner_ LOCKED_BY(mutex_);
  Lookout lookout_ LOCKED_BY(mutex_);
  EventBatch batch_ LOCKED_BY(mutex_);
  // What came before settle_in().
  EventBatch early_ LOCKED_BY(mutex_);
  bool started_ LOCKED_BY(mutex_) = false;
  bool settled_ LOCKED_BY(mutex_) = false;
  bool restored_ LOCKED_BY(mutex_) = false;
  uint64_t unsaved_events_ LOCKED_BY(mutex_) = 0;
  Clock::time_point last_event_ LOCKED_BY(mutex_);
  Clock::time_point next_memory_check_ LOCKED_BY(mutex_);
  Clock::time_point next_hits_save_ LOCKED_BY(mutex_);
  Clock::time_point released_memory_ LOCKED_BY(mutex_) = Clock::now();
  bool has_garbage_ LOCKED_BY(mutex_) = true;
  Report report_ LOCKED_BY(mutex_);

  std::jthread thread_;
};

}  // namespace augurfs
