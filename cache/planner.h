#pragma once

#include "cache/scheduler.h"
#include "predict/chain.h"
#include "predict/model.h"
#include "trace/exclusions.h"

namespace augurfs {

// Keeps a chain for each active process, and turns what the chains ask for into fetches. Not thread-safe.
class Planner {
 public:
  Planner(const Exclusions& exclusions, Scheduler& scheduler)
      : exclusions_(exclusions), scheduler_(scheduler) {}

  void follow(const Model& model, const Event& event, const Model::Observation& observation);
  // Calls off the fetches for processes that have been idle since `time`.
  void retire(WallTime time);

 private:
  struct Followed {
    Chain chain;
    WallTime last_event;
    bool cold = false;
  };

  Followed& followed(ProcessId process);
  void add(const Model& model, ProgramId program, const Chain::Plan& plan, Scheduler::Orders& orders) const;
  void add(const Model& model, ProgramId program, FileId file, std::vector<Fetch>& out) const;
  void call_off(ProcessId process);

  const Exclusions& exclusions_;
  Scheduler& scheduler_;
  absl::flat_hash_map<ProcessId, Followed> followed_;
};

}  // namespace augurfs
