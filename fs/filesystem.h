#pragma once

#include <atomic>

#include "cache/file_cache.h"
#include "cache/scheduler.h"
#include "fs/callers.h"
#include "fs/leases.h"
#include "fs/open_files.h"
#include "fs/retries.h"
#include "fs/source.h"
#include "fs/tree.h"
#include "layout/keeper.h"

namespace augurfs {

// How the process's descriptors are shared out.
struct DescriptorBudget {
  size_t spare;
  size_t open_files;

  static DescriptorBudget of_process();
};

// What makes reading faster than the source.
struct Accelerators {
  FileCache& cache;
  Scheduler& scheduler;
  HotRegion& hot;
  Sweeper& sweeper;
  Keeper& keeper;
};

// What the handlers share. docs/internals.md gives the lock order.
struct Filesystem : Accelerators {
  Filesystem(const Source& served, const Accelerators& accelerators, std::function<void(Event)> sink);

  uint64_t add_handle(const OpenFilePtr& file);
  Result<OpenFilePtr> remove_handle(uint64_t handle);

  // Counts off the kernel's lookups of the node.
  void forget(NodeId node, uint64_t lookups);

  // The file has been changed or removed through the mount.
  void drop_copies(InodeKey key) const;

  const Source& source;
  const std::function<void(Event)> record;
  const uid_t uid;
  const gid_t gid;
  const DescriptorBudget budget;

  Kernel kernel;
  NodeTable nodes;
  Tree tree;
  OpenFiles open_files;
  Leases leases{source, kernel};
  Retries retries;
  Callers callers;
  std::atomic<uint64_t> opens = 0;
  std::atomic<uint64_t> hot_hits = 0;
  std::atomic<uint64_t> hot_directory_hits = 0;
  std::atomic<int> writing_back = 0;

  // Set before the first request.
  std::string control_address;
};

}  // namespace augurfs
