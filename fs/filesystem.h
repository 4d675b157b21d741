#pragma once

#include <atomic>

#include "cache/attribute_trees.h"
#include "cache/file_cache.h"
#include "cache/scheduler.h"
#include "fs/births.h"
#include "fs/callers.h"
#include "fs/cold_files.h"
#include "fs/cold_keeper.h"
#include "fs/gates.h"
#include "fs/inspectors.h"
#include "fs/leases.h"
#include "fs/open_files.h"
#include "fs/retries.h"
#include "fs/shared/locks.h"
#include "fs/shared/revalidator.h"
#include "fs/shared/unflushed.h"
#include "fs/source.h"
#include "fs/tree.h"
#include "layout/hot_keeper.h"

namespace augurfs {

// How the process's descriptors are shared out.
struct DescriptorBudget {
  size_t spare;
  size_t open_files;

  static DescriptorBudget of_process(const Source& source);
};

// What makes reading faster than the source.
struct Accelerators {
  FileCache& cache;
  Scheduler& scheduler;
  HotRegion& hot;
  Sweeper& sweeper;
  HotKeeper& hot_keeper;
  AttributeTrees& attribute_trees;
  const Exclusions& exclusions;
  SourceClock& clock;
};

// What the handlers share. docs/internals.md gives the lock order.
struct Filesystem : Accelerators {
  struct Settings {
    int state;
    Ledger& ledger;
    bool speculates;
    BornHot born_hot;
    std::optional<std::chrono::seconds> compress_after;
    std::function<void(const Event&)> record;
    HotKeeper::UsageSource uses;
  };

  Filesystem(const Source& served, const Accelerators& accelerators, const Settings& settings);

  uint64_t add_handle(const OpenFilePtr& file, std::optional<uint64_t> inherited = {});
  Result<OpenFilePtr> remove_handle(uint64_t handle);

  // Counts off the kernel's lookups of the node.
  void forget(NodeId node, uint64_t lookups);

  // The file has been changed or removed through the mount.
  void drop_copies(InodeKey key);
  [[nodiscard]] std::vector<OpenFilePtr> handles_of(InodeKey key) const;
  // Dropping pages needs other workers, so only a few may be at it. Returns whether it was done.
  bool drop_pages_unless_crowded(NodeId node, Range range);
  // Waits for those who are, and lets no more begin, which includes the taking of locks. Call it while
  // requests are still being served.
  void stop_dropping_pages();

  const Source& source;
  const std::function<void(const Event&)> record;
  const uid_t uid;
  const gid_t gid;
  const DescriptorBudget budget;

  // False under the predictor "none".
  const bool speculates;
  const Faults faults = Faults::from_environment();
  ShownTimes times;
  Nursery nursery;
  Gates gates;
  Kernel kernel;
  NodeTable nodes;
  Tree tree;
  OpenFiles open_files;
  Leases leases;
  Retries retries;
  Callers callers;
  Inspectors inspectors;
  Unflushed unflushed;
  std::atomic<uint64_t> opens = 0;
  std::atomic<uint64_t> hot_hits = 0;
  std::atomic<uint64_t> hot_directory_hits = 0;
  std::atomic<uint64_t> fetched_whole = 0;
  std::atomic<uint64_t> kept_out = 0;
  std::atomic<uint64_t> forgotten = 0;
  std::atomic<int> writing_back = 0;

  // Set before the first request.
  std::string control_address;

  // These use all of the above.
  Births births;
  ColdFiles cold;
  Compressor compressor;
  ColdKeeper cold_keeper;
  Revalidator revalidator{*this};
  Locks locks{*this};
};

}  // namespace augurfs
