#pragma once

#include <atomic>

#include "cache/file_cache.h"
#include "cache/scheduler.h"
#include "fs/callers.h"
#include "fs/open_files.h"
#include "fs/retries.h"
#include "fs/source.h"
#include "fs/tree.h"

struct fuse_session;

namespace augurfs {

// How the process's descriptors are shared out.
struct DescriptorBudget {
  size_t spare;
  size_t open_files;

  static DescriptorBudget of_process();
};

// What the handlers share. docs/internals.md gives the lock order.
struct Filesystem {
  Filesystem(const Source& served, FileCache& file_cache, Scheduler& prefetcher,
             std::function<void(Event)> sink);

  uint64_t add_handle(const OpenFilePtr& file);
  Result<OpenFilePtr> remove_handle(uint64_t handle);

  // Has the kernel ask for the node's attributes again. Safe in a handler.
  void expire_attributes(NodeId node) const;
  // Has the kernel write back and drop the node's pages. It waits for reads and writes of the node, so the
  // caller must hold no mutex, and must not be serving a request for which the kernel locks pages.
  void drop_pages(NodeId node) const;

  const Source& source;
  FileCache& cache;
  Scheduler& scheduler;
  const std::function<void(Event)> record;
  const uid_t uid;
  const gid_t gid;
  const DescriptorBudget budget;

  NodeTable nodes;
  Tree tree;
  OpenFiles open_files;
  Retries retries;
  Callers callers;
  std::atomic<uint64_t> opens = 0;

  // Set before the first request.
  fuse_session* session = nullptr;
  std::string control_address;
};

}  // namespace augurfs
