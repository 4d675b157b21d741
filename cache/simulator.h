#pragma once

#include "cache/eviction.h"
#include "cache/trace_facts.h"
#include "predict/scorer.h"

namespace augurfs {

// Whole-file caches of several sizes, which one predictor fills ahead of a trace.
class Simulator {
 public:
  struct Options {
    // References that warm the caches and teach the predictor, but are not counted.
    uint64_t training = 0;
    // How long a prefetch takes, and how much longer for a compressed file. Any number may run at once.
    std::chrono::nanoseconds io_cost{};
    std::chrono::nanoseconds inflate_cost{};
    // Treat unused prefetches as the daemon does. Otherwise they are used files like any other, as in the
    // papers.
    bool daemon_eviction = false;
  };

  struct Outcome {
    uint64_t hits = 0;
    // Misses whose prefetch was still on its way.
    uint64_t late = 0;
    uint64_t prefetches = 0;
  };

  Simulator(TracePredictor predictor, const TraceFacts& facts, std::span<const Capacity> capacities,
            Options options);

  void observe(std::span<const Event> events);
  // In the order of the capacities.
  [[nodiscard]] std::vector<Outcome> outcomes() const;

 private:
  struct Cache {
    Capacity capacity;
    uint64_t filled = 0;
    // When each file arrives.
    absl::flat_hash_map<FileId, WallTime> files;
    EvictionOrder order;
    Outcome outcome;
  };

  bool admit(Cache& cache, FileId file, ProcessId process, WallTime now, bool on_demand) const;
  void demand(Cache& cache, FileId file, ProcessId process, WallTime now, bool counted) const;
  void prefetch(Cache& cache, FileId file, ProcessId process, WallTime now, bool counted) const;

  TracePredictor predictor_;
  const TraceFacts& facts_;
  Options options_;
  uint64_t seen_ = 0;
  std::vector<Cache> caches_;
};

}  // namespace augurfs
