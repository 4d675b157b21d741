#include "cache/attribute_trees.h"

#include "base/format.h"
#include "base/log.h"
#include "base/thread.h"

namespace augurfs {
namespace {

using able::Property;

constexpr Format kSamplesFormat{"file of attribute samples", "AUGURABL", 1};
constexpr auto kLeastBetweenTrainings = 200ms;
// Training takes at most this share of a core.
constexpr int kRestPerTraining = 50;
constexpr auto kSavedAfter = 30s;
// Just enough for the hot region to take a file unasked, and less than any that has proved itself.
constexpr double kPromisedHeat = 1.5;

}  // namespace

Status AttributeTrees::check_version(int state) { return kSamplesFormat.refuse_newer(state, kFile); }

AttributeTrees::~AttributeTrees() {
  {
    const Lock lock(mutex_);
    stopping_ = true;
    stirred_.notify_all();
  }
  if (thread_.joinable()) thread_.join();
  const Status saved = guarded([&] {
    const Lock lock(training_);
    return save();
  });
  if (!saved) log_warning(saved.error().text());
}

Status AttributeTrees::start() {
  thread_ = TRY(start_thread("augur-able", [this] { run(); }));
  return {};
}

void AttributeTrees::load() {
  if (std::exchange(loaded_, true)) return;
  const auto body = kSamplesFormat.load(state_, kFile);
  if (!body && body.error().code == ENOENT) return;
  Decoder in(body ? std::string_view(*body) : "");
  window_.load(in);
  if (!in.ok()) log_warning("learning the attribute trees again: their samples are damaged");
}

Status AttributeTrees::save() {
  Encoder out;
  {
    const Lock lock(mutex_);
    if (!std::exchange(unsaved_, false)) return {};
    window_.save(out);
  }
  return explain(kSamplesFormat.save(state_, kFile, out.bytes()), "cannot save the attribute trees");
}

void AttributeTrees::observe(const Event& event) {
  const Lock lock(mutex_);
  const uint64_t changes = observer_.changes();
  able::SamplePtr sample = observer_.observe(event);
  if (!sample && observer_.changes() == changes) return;
  load();
  if (sample) window_.add(std::move(sample));
  unsaved_ = true;
  if (!std::exchange(untrained_, true)) stirred_.notify_all();
}

void AttributeTrees::train() {
  std::vector<able::SamplePtr> samples;
  std::array<std::vector<able::Example>, able::kProperties> examples;
  {
    const Lock lock(mutex_);
    load();
    if (!untrained_) return;
    samples = window_.samples();
    const WallTime now = wall_now();
    // Those of a trace from a machine whose clock is ahead would never ripen.
    for (const able::SamplePtr& sample : samples) {
      if (sample->ripe > now + able::Observer::kRipening) sample->ripe = now;
    }
    untrained_ =
        std::ranges::any_of(samples, [&](const able::SamplePtr& sample) { return sample->ripe > now; });
    for (size_t i = 0; i < examples.size(); ++i)
      examples[i] = able::examples_of(samples, static_cast<Property>(i), now);
  }
  auto forest = std::make_shared<able::Forest>();
  for (size_t i = 0; i < examples.size(); ++i)
    forest->trees[i] = able::Tree(std::move(examples[i]), able::kAllAttributes);
  const Lock lock(forest_mutex_);
  forest_ = std::move(forest);
}

// Returns when there is something to learn or it is time to save; false when it is time to stop.
bool AttributeTrees::await_work(Clock::time_point not_before) {
  const Lock lock(mutex_);
  while (!stopping_ && Clock::now() < not_before) stirred_.wait_for(mutex_, not_before - Clock::now());
  if (!stopping_ && !untrained_ && unsaved_) stirred_.wait_for(mutex_, kSavedAfter);
  while (!stopping_ && !untrained_ && !unsaved_) stirred_.wait(mutex_);
  return !stopping_;
}

void AttributeTrees::run() {
  lower_io_priority();
  Clock::time_point next_save = Clock::now() + kSavedAfter;
  for (Clock::time_point next_training; await_work(next_training);) {
    const Status status = guarded([&] {
      const Lock lock(training_);
      const double start = thread_cpu_seconds();
      train();
      const std::chrono::duration<double> rest(kRestPerTraining * (thread_cpu_seconds() - start));
      next_training = Clock::now() + std::max<Clock::duration>(kLeastBetweenTrainings,
                                                               std::chrono::ceil<Clock::duration>(rest));
      if (Clock::now() < next_save) return Status();
      next_save = Clock::now() + kSavedAfter;
      return save();
    });
    if (!status) log_warning(status.error().text());
  }
}

void AttributeTrees::note_open(const Event& open) {
  const Lock lock(forest_mutex_);
  past_.note_open(open);
}

able::Birth AttributeTrees::birth_of(const Event& creation) {
  const Lock lock(forest_mutex_);
  return past_.birth_of(creation);
}

std::shared_ptr<const able::Forest> AttributeTrees::forest() const {
  const Lock lock(forest_mutex_);
  return forest_;
}

std::shared_ptr<const able::Forest> AttributeTrees::fresh_forest() {
  const Lock lock(training_);
  train();
  return forest();
}

std::optional<able::Birth> AttributeTrees::birth_like(const std::string& path) {
  using able::Attribute;
  const able::Tokens wanted = able::tokens_of({path, {}});
  const Lock lock(mutex_);
  load();
  std::optional<able::Birth> best;
  unsigned best_likeness = 1;
  for (const able::SamplePtr& sample : window_.samples()) {
    if (!sample->known[static_cast<size_t>(Property::inode_short_lived)]) continue;
    unsigned likeness = 0;
    for (const Attribute attribute : {Attribute::pattern, Attribute::last, Attribute::shape, Attribute::first,
                                      Attribute::area, Attribute::parent})
      likeness =
          2 * likeness +
          (sample->tokens[static_cast<size_t>(attribute)] == wanted[static_cast<size_t>(attribute)] ? 1 : 0);
    if (likeness < best_likeness) continue;
    best_likeness = likeness;
    best = sample->birth;
  }
  return best;
}

std::vector<Usage> AttributeTrees::promising() {
  const std::shared_ptr<const able::Forest> trees = fresh_forest();
  const Lock lock(mutex_);
  std::vector<Usage> uses;
  for (able::Observer::Living& each : observer_.living()) {
    const auto chance = [&](Property property) {
      return trees->of(property).predict(each.sample->tokens).chance();
    };
    const bool hot = each.is_directory
                         ? chance(Property::hot_directory) >= kSure
                         : chance(Property::opened_soon) >= kSure && chance(Property::write_only) < kSure;
    if (!hot) continue;
    // Files that are made within a minute of each other are laid out together.
    const Usage::Place place{Usage::Place::burst_at(std::chrono::floor<std::chrono::minutes>(each.born), 0),
                             uses.size()};
    uses.push_back({std::move(each.path), kPromisedHeat, 0, !each.is_directory, place, {}});
  }
  return uses;
}

Status AttributeTrees::forget(const std::function<bool(const able::Birth&)>& matches) {
  const Lock training(training_);
  {
    const Lock lock(mutex_);
    load();
    for (able::SamplePtr& sample : std::exchange(window_, {}).samples()) {
      if (!matches(sample->birth)) window_.add(std::move(sample));
    }
    observer_ = {};
    untrained_ = unsaved_ = true;
  }
  train();
  return save();
}

size_t AttributeTrees::samples() const {
  const Lock lock(mutex_);
  return window_.size();
}

}  // namespace augurfs
