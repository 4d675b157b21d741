#include "cache/planner.h"

namespace augurfs {
namespace {

constexpr size_t kMostFollowed = 64;
// Starting a chain again is dear, so each relapse doubles this.
constexpr uint32_t kCreditToCoast = 128;
constexpr unsigned kMostRelapses = 8;
constexpr uint32_t kMostCoastingCredit = 64;
constexpr uint32_t kCostOfUnfetched = 8;

constexpr auto kLeadsFor = 100ms;

constexpr uint32_t kSurprisesToDoubt = 4;
constexpr unsigned kHitsToEndDoubt = 2;
constexpr size_t kMostHeld = 8192;

// A young model gives good odds to whatever came last, so a rival counts for more than those.
bool is_sure_of(const Predictor& predictor, const Context& context) {
  const Guesses guesses = predictor.predict(context);
  return guesses.size() == 1 && guesses.front().probability >= 0.5F;
}

}  // namespace

void Planner::follow(const Model& model, const Event& event, const Model::Observation& observation) {
  if (!observation.burst_began && observation.steps.empty() && !event.waited) return;
  Followed& process = followed(observation.process);
  process.last_event = event.time;
  const Predictor& predictor = model.predictor();
  const ProgramId program = observation.before.program;

  Scheduler::Orders orders;
  orders.process = observation.process;
  // What was passed over as done while the process had not waited has to be planned again.
  const bool first_wait = event.waited && !std::exchange(process.has_waited, true);
  orders.has_waited = process.has_waited;
  if (observation.burst_began) {
    process.credit = process.relapses = 0;
    process.hits_due = is_sure_of(predictor, observation.before) ? 0 : 1;
  }
  orders.abandons = observation.burst_began;
  const bool afresh = observation.burst_began || first_wait;
  if (!afresh && process.coasting && coasts_on(process, observation)) return;
  if (std::exchange(process.coasting, false) || afresh)
    add(model, program, process.chain.start(predictor, observation.before), process, orders);

  for (const auto& [file, after] : observation.steps) {
    const Chain::Plan plan = process.chain.advance(predictor, file, after);
    orders.abandons = orders.abandons || plan.replaces;
    const bool is_hit = process.chain.surprises() == 0;
    // A sure new start counts as the last of them.
    if (process.hits_due > 0 &&
        (is_hit || (process.hits_due == 1 && plan.replaces && is_sure_of(predictor, after))))
      --process.hits_due;
    if (process.chain.surprises() >= kSurprisesToDoubt) process.hits_due = kHitsToEndDoubt;
    add(model, program, plan, process, orders);
    std::erase(process.held, file);
    // A small file is read at once, but the far parts of a large one can still be fetched in time.
    const bool has_far_parts =
        need_of(file) == Need::data && !model.catalog().used_ranges(file, program).empty();
    if (!has_far_parts) {
      orders.overtaken.push_back(file);
    } else if (process.has_waited) {
      add(model, program, file, orders.urgent);
    }
  }
  release(model, program, process, orders);
  submit(process, std::move(orders));
  if (process.has_waited || !process.held.empty() || process.credit < kCreditToCoast << process.relapses)
    return;
  process.coasting = true;
  process.credit = kMostCoastingCredit;
  process.chain = {};
}

// An empty file is never done, and says nothing either way.
bool Planner::is_done(FileId file, Followed& process) const {
  if (process.has_waited) return false;
  const Scheduler::Standing standing = scheduler_.standing_of(file);
  if (standing == Scheduler::Standing::done) ++process.credit;
  if (standing == Scheduler::Standing::unfetched)
    process.credit -= std::min(process.credit, kCostOfUnfetched);
  return standing == Scheduler::Standing::done;
}

bool Planner::coasts_on(Followed& process, const Model::Observation& observation) const {
  for (const Model::Step& step : observation.steps) is_done(step.file, process);
  process.credit = std::min(process.credit, kMostCoastingCredit);
  if (process.credit > 0) return true;
  process.relapses = std::min(process.relapses + 1, kMostRelapses);
  return false;
}

void Planner::release(const Model& model, ProgramId program, Followed& process,
                      Scheduler::Orders& orders) const {
  if (process.hits_due == 0) {
    for (const FileId file : std::exchange(process.held, {})) add(model, program, file, orders.ahead);
  }
  if (process.held.size() > kMostHeld) process.held.resize(kMostHeld);
}

void Planner::submit(Followed& process, Scheduler::Orders orders) {
  const bool adds = !orders.urgent.empty() || !orders.ahead.empty();
  if (!adds && !process.has_orders) return;
  if (adds) last_order_ = Clock::now();
  process.has_orders = adds || !orders.replaces;
  scheduler_.submit(std::move(orders));
}

bool Planner::is_leading() const { return Clock::now() - last_order_ < kLeadsFor; }

Planner::Followed& Planner::followed(ProcessId process) {
  if (followed_.size() >= kMostFollowed && !followed_.contains(process)) {
    const auto stalest =
        std::ranges::min_element(followed_, {}, [](const auto& entry) { return entry.second.last_event; });
    if (stalest->second.has_orders) call_off(stalest->first);
    followed_.erase(stalest);
  }
  return followed_[process];
}

void Planner::add(const Model& model, ProgramId program, const Chain::Plan& plan, Followed& process,
                  Scheduler::Orders& orders) const {
  if (plan.replaces) {
    orders.replaces = true;
    orders.urgent.clear();
    process.held.clear();
  }
  std::vector<FileId> first;
  for (const FileId file : plan.urgent) {
    if (is_done(file, process)) continue;
    if (process.hits_due > 0) {
      first.push_back(file);
    } else {
      add(model, program, file, orders.urgent);
    }
  }
  process.held.insert(process.held.begin(), first.begin(), first.end());
  for (const FileId file : plan.ahead) {
    if (!is_done(file, process)) process.held.push_back(file);
  }
}

void Planner::add(const Model& model, ProgramId program, FileId file, std::vector<Fetch>& out) const {
  const std::string* path = model.path_of(file);
  // It may have been learned before it was excluded.
  if (path == nullptr || exclusions_.covers(*path)) return;
  const std::span<const Range> ranges = model.catalog().used_ranges(file, program);
  out.push_back({file, *path, {ranges.begin(), ranges.end()}});
}

void Planner::retire(WallTime time) {
  absl::erase_if(followed_, [&](const auto& entry) {
    const bool idle = entry.second.last_event <= time;
    if (idle && entry.second.has_orders) call_off(entry.first);
    return idle;
  });
}

void Planner::call_off(ProcessId process) {
  Scheduler::Orders orders;
  orders.process = process;
  orders.replaces = orders.abandons = true;
  scheduler_.submit(std::move(orders));
}

}  // namespace augurfs
