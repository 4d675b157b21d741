#pragma once

#include "cache/scheduler.h"
#include "predict/chain.h"
#include "predict/model.h"
#include "trace/exclusions.h"

namespace augurfs {

// Keeps a chain for each active process, and turns what the chains ask for into fetches. Not thread-safe.
//
// A process that does not wait, and for which all has been fetched before, is left to coast: nothing is
// planned for it until it waits, or uses several files that have not been fetched.
//
// On a hard disk each wrong fetch takes a seek from the process. So a chain that starts from an unsure guess,
// or is wrong again and again, is held back until its guesses come true.
class Planner {
 public:
  Planner(const Exclusions& exclusions, Scheduler& scheduler)
      : exclusions_(exclusions), scheduler_(scheduler) {}

  void follow(const Model& model, const Event& event, const Model::Observation& observation);
  // Calls off the fetches for processes that have been idle since `time`.
  void retire(WallTime time);
  // Whether fetches have just been ordered, so that more may soon be needed.
  [[nodiscard]] bool is_leading() const;

 private:
  struct Followed {
    Chain chain;
    WallTime last_event;
    bool has_waited = false;
    // Since the scheduler was last told to drop them.
    bool has_orders = false;
    bool coasting = false;
    // How often in this burst it has stopped coasting.
    unsigned relapses = 0;
    // Rises with each file that had been fetched, and falls faster with each that had not.
    uint32_t credit = 0;
    // How many guesses must come true before its fetches are ordered, and those fetches.
    unsigned hits_due = 0;
    std::vector<FileId> held;
  };

  Followed& followed(ProcessId process);
  bool is_done(FileId file, Followed& process) const;
  bool coasts_on(Followed& process, const Model::Observation& observation) const;
  void add(const Model& model, ProgramId program, const Chain::Plan& plan, Followed& process,
           Scheduler::Orders& orders) const;
  void add(const Model& model, ProgramId program, FileId file, std::vector<Fetch>& out) const;
  void release(const Model& model, ProgramId program, Followed& process, Scheduler::Orders& orders) const;
  void submit(Followed& process, Scheduler::Orders orders);
  void call_off(ProcessId process);

  const Exclusions& exclusions_;
  Scheduler& scheduler_;
  absl::flat_hash_map<ProcessId, Followed> followed_;
  Clock::time_point last_order_;
};

}  // namespace augurfs
