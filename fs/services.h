#pragma once

#include "cache/learner.h"
#include "fs/filesystem.h"
#include "fs/mount_options.h"
#include "fs/state_folder.h"
#include "layout/keeper.h"

namespace augurfs {

// The parts of a daemon, wired together. Each may use those before it, and goes before they do.
struct Services {
  // Starts no thread, and writes nothing.
  static Result<std::unique_ptr<Services>> make(const MountOptions& options, const Source& source,
                                                const StateFolder& state);
  Services(const MountOptions& mount_options, const Source& served, const StateFolder& folder);
  ~Services() { keeper.stop(); }

  const MountOptions& options;
  const Source& source;
  const StateFolder& state;
  const Clock::time_point started = Clock::now();
  const Exclusions exclusions;
  const Bytes hot_size;
  HotRegion hot;
  // It asks the learner for uses, so its thread has to be stopped first.
  Keeper keeper;
  Sweeper sweeper;
  FileCache cache;
  Fetcher fetcher;
  Scheduler scheduler;
  std::unique_ptr<Learner> learner;
  Filesystem filesystem;
};

}  // namespace augurfs
