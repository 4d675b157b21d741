#pragma once

#include <functional>

#include "fs/control_socket.h"
#include "fs/mount_options.h"

namespace augurfs {

// Mounts, calls `on_ready`, and serves until the directory is unmounted or a signal ends it. It takes over
// the process: its signals, umask, working directory and limits. A failure to mount changes nothing.
Status run_daemon(const MountOptions& options, const std::function<void()>& on_ready);

// Runs one of the daemon's commands in this process, on a source that is not mounted.
Result<ControlMessage> run_unmounted(MountOptions options, std::string_view request);

}  // namespace augurfs
