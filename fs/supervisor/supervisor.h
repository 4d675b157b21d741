#pragma once

#include <functional>

#include "base/result.h"
#include "fs/mount_options.h"

namespace augurfs {

// Mounts, calls `on_ready`, and keeps a daemon serving until the directory is unmounted or a signal ends it.
// It takes over the process: its signals, umask, working directory and limits. A failure to mount changes
// nothing. See docs/crashes.md.
Status run_mount(const MountOptions& options, const std::function<void()>& on_ready);

}  // namespace augurfs
