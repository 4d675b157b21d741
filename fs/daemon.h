#pragma once

#include <functional>

#include "fs/connection.h"
#include "fs/control_socket.h"
#include "fs/mount_options.h"
#include "fs/supervisor/ledger.h"
#include "fs/supervisor/pulse.h"

namespace augurfs {

struct Folders;

// What a daemon knows of those before it.
struct Succession {
  // 0 if there is none.
  pid_t supervisor = 0;
  uint32_t restarts = 0;
  // They have failed in quick succession, perhaps over a request that is about to come again.
  bool cautious = false;
};

// What a daemon is given for its turn at a connection.
struct DaemonContext {
  Connection& connection;
  Ledger& ledger;
  Pulse& pulse;
  Succession succession;
  std::function<void()> on_ready;
};

// Serves until the directory is unmounted, or until a signal comes, upon which it unmounts.
Status serve(const MountOptions& options, const Folders& folders, const DaemonContext& context);

// Finishes what a dead daemon has left half done, so that the source is whole without a mount.
Status recover_source(const MountOptions& options, const Folders& folders);

// Runs one of the daemon's commands in this process, on a source that is not mounted.
Result<ControlMessage> run_unmounted(MountOptions options, std::string_view request);

}  // namespace augurfs
