#pragma once

#include "cache/learner.h"
#include "fs/daemon.h"
#include "fs/filesystem.h"
#include "fs/mount_options.h"
#include "fs/state_folder.h"
#include "layout/hot_keeper.h"

namespace augurfs {

// The parts of a daemon, wired together. Each may use those before it, and goes before they do.
struct Services {
  // Starts no thread, and writes nothing. The state must have passed check_versions().
  static Result<std::unique_ptr<Services>> make(const MountOptions& options, const Source& source,
                                                const StateFolder& state, Ledger& ledger);
  // Fails if a newer release has written any of it.
  static Status check_versions(const StateFolder& state);
  Services(const MountOptions& mount_options, const Source& served, const StateFolder& folder,
           Ledger& ledger);
  ~Services();

  // Finishes what a crash has interrupted. It does so only once.
  Status recover();
  [[nodiscard]] bool is_mounted() const { return !filesystem.control_address.empty(); }
  // What the hot region chooses from.
  std::vector<Usage> uses_and_promises();

  const MountOptions& options;
  const Source& source;
  const StateFolder& state;
  const Clock::time_point started = Clock::now();
  Succession succession;
  const Exclusions exclusions;
  const Bytes hot_size;
  HotRegion hot;
  AttributeTrees attribute_trees;
  // It asks the learner for uses, so its thread has to be stopped first.
  HotKeeper hot_keeper;
  Sweeper sweeper;
  FileCache cache;
  SourceClock clock;
  Fetcher fetcher;
  Scheduler scheduler;
  std::unique_ptr<Learner> learner;
  Filesystem filesystem;
  // New files and directories that the last packing was told to expect to be hot.
  std::atomic<uint64_t> placed_hot = 0;

 private:
  std::once_flag recovery_;
  Status recovered_;
};

}  // namespace augurfs
