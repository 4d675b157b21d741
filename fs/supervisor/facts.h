#pragma once

// What the ledger holds.

#include <sys/types.h>

#include "base/file_version.h"
#include "fs/supervisor/ledger.h"

namespace augurfs {

// The kernel's name for a node. Never reused.
enum class NodeId : uint64_t { root = 1 };

// A node that the kernel could not simply look up again: one that is open, or is no regular file or link, so
// that it may be a working directory, a mountpoint, watched or bound. With the name that it is stored under.
struct NodeFact {
  static constexpr Ledger::Kind kKind = Ledger::Kind::node;

  NodeId id;
  NodeId parent;
  InodeKey key;
  mode_t type;
};

struct HandleFact {
  static constexpr Ledger::Kind kKind = Ledger::Kind::handle;

  uint64_t handle;
  NodeId node;
  WallTime opened;
  // Those of the descriptor on the source.
  int flags;
  uid_t uid;
  gid_t gid;
};

// With a name that the kernel may keep for a lease's term.
struct LeaseFact {
  static constexpr Ledger::Kind kKind = Ledger::Kind::lease;

  NodeId directory;
};

}  // namespace augurfs
