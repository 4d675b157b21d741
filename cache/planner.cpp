#include "cache/planner.h"

namespace augurfs {
namespace {
constexpr size_t kMostFollowed = 64;
}

void Planner::follow(const Model& model, const Event& event, const Model::Observation& observation) {
  if (!observation.burst_began && observation.steps.empty() && !event.waited) return;
  Followed& process = followed(observation.process);
  process.last_event = event.time;
  const Predictor& predictor = model.predictor();
  const ProgramId program = observation.before.program;

  Scheduler::Orders orders;
  orders.process = observation.process;
  // What was passed over as done while the process seemed warm has to be planned again.
  const bool turned_cold = event.waited && !std::exchange(process.cold, true);
  orders.cold = process.cold;
  if (observation.burst_began || turned_cold)
    add(model, program, process.chain.start(predictor, observation.before), orders);

  for (const auto& [file, after] : observation.steps) {
    add(model, program, process.chain.advance(predictor, file, after), orders);
    // A small file is read at once, but the far parts of a large one can still be fetched in time.
    const bool has_far_parts =
        need_of(file) == Need::data && !model.catalog().used_ranges(file, program).empty();
    if (!has_far_parts) {
      orders.overtaken.push_back(file);
    } else if (process.cold) {
      add(model, program, file, orders.urgent);
    }
  }
  scheduler_.submit(std::move(orders));
}

Planner::Followed& Planner::followed(ProcessId process) {
  if (followed_.size() >= kMostFollowed && !followed_.contains(process)) {
    const auto stalest =
        std::ranges::min_element(followed_, {}, [](const auto& entry) { return entry.second.last_event; });
    call_off(stalest->first);
    followed_.erase(stalest);
  }
  return followed_[process];
}

void Planner::add(const Model& model, ProgramId program, const Chain::Plan& plan,
                  Scheduler::Orders& orders) const {
  if (plan.replaces) {
    orders.replaces = true;
    orders.urgent.clear();
    orders.ahead.clear();
  }
  for (const FileId file : plan.urgent) add(model, program, file, orders.urgent);
  for (const FileId file : plan.ahead) add(model, program, file, orders.ahead);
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
    if (idle) call_off(entry.first);
    return idle;
  });
}

void Planner::call_off(ProcessId process) {
  Scheduler::Orders orders;
  orders.process = process;
  orders.replaces = true;
  scheduler_.submit(std::move(orders));
}

}  // namespace augurfs
