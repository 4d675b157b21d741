#pragma once

// Plays a trace on a directory, with a thread for each of its processes that is alive at the time.

#include <atomic>

#include "trace/replay/figures.h"

namespace augurfs::replay {

// Called on a player's thread whenever it starts to stand for another actor. What it returns is kept until
// just before the next call there.
using Impersonation = std::function<std::shared_ptr<void>(const Actor&)>;

struct ReplayReport {
  Figures figures;
  Figures warm_up;
  double seconds = 0;
  size_t threads = 0;
  Gaps skipped;
};

// `done` counts the steps. Modes come out as in the trace only if the process's umask is 0.
Result<ReplayReport> play_trace(const OperationSource& source, const Survey& survey,
                                const Confinement& directory, const ReplayOptions& options,
                                const Impersonation& become, std::atomic<uint64_t>& done);

}  // namespace augurfs::replay
