#include "cache/learner.h"

#include "base/heap.h"
#include "base/log.h"
#include "base/thread.h"

namespace augurfs {
namespace {

// The history already holds what the model has learned: saving only shortens the replay after a crash.
constexpr uint64_t kEventsWorthSaving = 50'000;
constexpr uint64_t kMostUnsavedEvents = 2'000'000;
// For this long after mounting only the model is fed: a program that starts at once needs nothing else.
constexpr auto kHeadStart = 500ms;
// How long events gather while fetches are being ordered, and otherwise.
constexpr auto kShortGathering = 4ms;
constexpr auto kLongGathering = 40ms;
constexpr auto kReleaseMemoryEvery = 15s;
constexpr auto kQuiet = 5s;
constexpr auto kMemoryCheckEvery = 2s;
// A check reads several files in /proc, which is most of what an idle mount costs.
constexpr auto kIdleMemoryCheckEvery = 10s;
// No history holds the hit rate, so a crash loses up to this much of it.
constexpr auto kSaveHitsEvery = 10min;

}  // namespace

Result<std::unique_ptr<Learner>> Learner::open(int state, const Options& options,
                                               const Exclusions& exclusions, FileCache& cache,
                                               Scheduler& scheduler) {
  TRY(check_checkpoint(state));
  TRY(HitLog::check_version(state));
  auto history = TRY(HistoryWriter::open(state, options.history_limit));
  Model model = TRY(Model::make(options.model.predictor, options.model.options));
  return std::make_unique<Learner>(state, options, exclusions, cache, scheduler, std::move(history),
                                   std::move(model));
}

Learner::Learner(int state, Options options, const Exclusions& exclusions, FileCache& cache,
                 Scheduler& scheduler, std::unique_ptr<HistoryWriter> history, Model model)
    : state_(state),
      options_(std::move(options)),
      exclusions_(exclusions),
      cache_(cache),
      history_(std::move(history)),
      model_(std::move(model)),
      planner_(exclusions, scheduler) {}

Learner::~Learner() {
  if (!thread_.joinable()) return;
  stopping_ = true;
  queue_.wake();
  thread_.join();
}

Status Learner::start() {
  {
    const Lock lock(mutex_);
    started_ = true;
  }
  thread_ = TRY(start_thread("augur-learn", [this] { run(); }));
  return {};
}

void Learner::run() {
  const Clock::time_point settle_at = Clock::now() + kHeadStart;
  std::optional<Clock::duration> pause = 0s;
  Clock::duration gathering{};
  for (bool last = false; !last;) {
    queue_.wait(gathering, pause);
    last = stopping_;
    const Status status = guarded([&] {
      const Lock lock(mutex_);
      take_events();
      gathering = planner_.is_leading() ? kShortGathering : kLongGathering;
      pause = std::max<Clock::duration>(settle_at - Clock::now(), 0s);
      if (!settled_ && !last && pause > 0s) return Status();
      pause = kMemoryCheckEvery;
      settle_in();
      pause = do_chores();
      if (!last) return Status();
      // To find a position within a segment, the next mount would have to decode all of that.
      note(history_->flush(), "cannot write the history");
      if (history_->position().frame > 0) history_->end_segment();
      save();
      return Status();
    });
    const Lock lock(mutex_);
    note(status, "cannot learn");
  }
}

void Learner::catch_up() {
  take_events();
  settle_in();
}

void Learner::take_events() {
  if (!std::exchange(restored_, true)) restore_model();
  queue_.take(batch_);
  if (batch_.empty()) return;
  last_event_ = Clock::now();
  has_garbage_ = true;
  batch_.for_each([&](Event& event) REQUIRES(mutex_) { learn(event); });
}

void Learner::restore_model() {
  auto checkpoint = load_checkpoint(state_, options_.model);
  if (!checkpoint) return;
  history_->skip_to(checkpoint->position);
  // The old one goes before the new one grows, which can then use its memory.
  model_ = std::move(checkpoint->model);
  const auto replayed = read_history(state_, checkpoint->position, [&](const Event& event) REQUIRES(mutex_) {
    if (!exclusions_.covers(event.path)) model_.observe(event);
    return true;
  });
  if (replayed) unsaved_events_ = replayed->events;
  note(replayed.map([](const HistorySummary&) {}), "cannot replay the history");
  model_.end_bursts();
}

void Learner::restore_lookout() {
  const HistoryPosition watched_to = lookout_.restore(state_);
  history_->skip_to(watched_to);
  next_hits_save_ = Clock::now() + kSaveHitsEvery;
  std::ignore = read_history(state_, watched_to, [&](const Event& event) REQUIRES(mutex_) {
    if (!exclusions_.covers(event.path)) lookout_.replay(event);
    return true;
  });
}

// All of starting up that prefetching does not need.
void Learner::settle_in() {
  if (std::exchange(settled_, true)) return;
  if (started_) history_->drop_torn_tails();
  restore_lookout();
  std::exchange(early_, {}).for_each([&](const Event& event) REQUIRES(mutex_) { keep_books(event); });
}

void Learner::keep_books(const Event& event) {
  if (is_hint(event)) return;
  ++report_.events;
  note(history_->append(event), "cannot write the history");
  options_.listener(event);
  lookout_.watch(event);
}

void Learner::learn(Event& event) {
  if (!exclusions_.censor(event)) return;
  if (settled_) {
    keep_books(event);
  } else {
    early_.add(event);
  }
  ++unsaved_events_;
  const Model::Observation observation = model_.observe(event);
  if (model_.predicts() && !report_.memory_scarce && !stopping_ && cache_.limit().count > 0)
    planner_.follow(model_, event, observation);
}

// Returns how long the thread may sleep. A mount with nothing cached and nothing to do never wakes.
std::optional<Clock::duration> Learner::do_chores() {
  const WallTime now = wall_now();
  // The clock may have been set back.
  const auto due = history_->flush_due();
  if (due && std::chrono::abs(*due - HistoryWriter::kFlushDelay - now) >= HistoryWriter::kFlushDelay) {
    note(history_->flush(), "cannot write the history");
    sample_hits();
  }
  const bool quiet = Clock::now() - last_event_ > kQuiet;
  planner_.retire(quiet ? WallTime::max() : now - kQuiet);
  if (unsaved_events_ >= (quiet ? kEventsWorthSaving : kMostUnsavedEvents)) save();
  if (quiet && Clock::now() >= next_hits_save_) {
    next_hits_save_ = Clock::now() + kSaveHitsEvery;
    note(lookout_.hits().save(state_), "cannot save the hit rate");
  }
  if (Clock::now() >= next_memory_check_) watch_memory();
  if (has_garbage_ && (quiet || Clock::now() - released_memory_ > kReleaseMemoryEvery)) {
    release_free_memory();
    released_memory_ = Clock::now();
    has_garbage_ = !quiet;
  }

  if (history_->flush_due()) return 250ms;
  if (!quiet || report_.memory_scarce) return kMemoryCheckEvery;
  if (cache_.counts().files > 0) return kIdleMemoryCheckEvery;
  return std::nullopt;
}

void Learner::watch_memory() {
  next_memory_check_ = Clock::now() + kMemoryCheckEvery;
  const bool scarce = gauge_.read().scarce;
  if (scarce != std::exchange(report_.memory_scarce, scarce)) {
    log_info(scarce ? "memory is scarce: emptying the cache and pausing prefetch" : "prefetch resumes");
  }
  if (!scarce) return;
  planner_.retire(WallTime::max());
  cache_.drop_unpinned();
}

void Learner::sample_hits() { lookout_.sample(wall_now(), cache_.counts().used); }

void Learner::save() {
  note(history_->flush(), "cannot write the history");
  sample_hits();
  note(lookout_.save(state_, history_->position()), "cannot save the model");
  // With no predictor, what an earlier mount's has learned is left as it is.
  if (std::exchange(unsaved_events_, 0) == 0 || !model_.predicts()) return;
  note(save_checkpoint(state_, options_.model, model_, history_->position()), "cannot save the model");
}

void Learner::note(const Status& status, std::string_view doing) {
  if (status) return;
  std::string trouble = explain(status.error(), doing).value().text();
  if (trouble != report_.trouble) log_warning(trouble);
  report_.trouble = std::move(trouble);
}

Learner::Report Learner::report() {
  const Lock lock(mutex_);
  catch_up();
  report_.dropped_events = queue_.dropped();
  report_.history_bytes = history_->stored_bytes();
  report_.known_files = model_.catalog().size();
  Report report = report_;
  report.lookout = lookout_.report();
  return report;
}

Status Learner::flush_history() {
  const Lock lock(mutex_);
  catch_up();
  sample_hits();
  return history_->flush();
}

Status Learner::teach(std::span<const Event> events) {
  const Lock lock(mutex_);
  catch_up();
  for (Event event : events) {
    if (!exclusions_.censor(event)) continue;
    TRY(history_->append(event));
    options_.listener(event);
    lookout_.replay(event);
    model_.observe(event);
    ++unsaved_events_;
  }
  return history_->flush();
}

std::vector<Model::Successor> Learner::successors(const std::string& path) {
  const Lock lock(mutex_);
  catch_up();
  std::vector<Model::Successor> successors = model_.successors(path);
  std::erase_if(successors, [&](const Model::Successor& next) { return exclusions_.covers(next.path); });
  return successors;
}

std::vector<Usage> Learner::uses() {
  const Lock lock(mutex_);
  catch_up();
  return model_.catalog().uses(wall_now());
}

std::vector<HitLog::Sample> Learner::hit_samples() {
  const Lock lock(mutex_);
  catch_up();
  sample_hits();
  return lookout_.hits().samples();
}

// Whether there is nothing to erase: in the history, or in what the model and the lookout remember of
// history that has been trimmed. Only if so has the erasure been shown the events.
bool Learner::finds_nothing(Erasure& erasure) {
  if (!erasure.has_filter() || !history_->flush()) return false;
  Erasure trial = erasure;
  const auto summary = read_history(state_, {}, [&](Event event) { return trial.edit(event) == Edit::kept; });
  // A damaged part may hold any name.
  if (!summary || summary->unreadable_bytes > 0 || trial.has_matched()) return false;
  const auto names_any = [&](const Model& model) {
    return std::ranges::any_of(model.catalog().uses(wall_now()),
                               [&](const Usage& use) { return trial.forgets(use.path); });
  };
  if (names_any(model_) || lookout_.names_any(trial)) return false;
  if (!model_.predicts()) {
    // save() will not replace the model's file, so that has to be clean too. One that reads as blank may be
    // damaged.
    const auto saved = load_checkpoint(state_, options_.model);
    if (!saved || names_any(saved->model)) return false;
    if (saved->model.catalog().size() == 0 && !remove_checkpoints(state_)) return false;
  }
  erasure = std::move(trial);
  return true;
}

Result<bool> Learner::forget(Erasure& erasure, bool dry_run) {
  const Lock lock(mutex_);
  catch_up();
  if (dry_run) {
    TRY(history_->flush());
    TRY(read_history(state_, {}, [&](Event event) {
      erasure.edit(event);
      return true;
    }));
    return false;
  }
  const bool afresh = !finds_nothing(erasure);
  Status rewritten;
  if (afresh) {
    // These go first: after a crash they would hold the names, and a position that means nothing.
    TRY(remove_checkpoints(state_));
    rewritten = history_->rewrite([&](Event& event) { return erasure.edit(event); });
    planner_.retire(WallTime::max());
    batch_ = {};
    lookout_.drop_names();
  }
  sample_hits();
  note(lookout_.forget(state_, erasure.everything_before()), "cannot save the hit rate");
  if (afresh) {
    restore_model();
    restore_lookout();
  } else {
    ++unsaved_events_;  // The saved model may name what this one has dropped.
  }
  save();
  TRY(rewritten);
  return afresh;
}

void Learner::start_over() {
  const Lock lock(mutex_);
  catch_up();
  model_.end_bursts();
  planner_.retire(WallTime::max());
}

}  // namespace augurfs
