#pragma once

// What is checked, opened and set before a directory is mounted.

#include "fs/mount_options.h"
#include "fs/source.h"
#include "fs/state_folder.h"

namespace augurfs {

// The two that a daemon works on, held open. Once the mount is over them, no path leads here.
struct Folders {
  static Result<Folders> open(const MountOptions& options);

  Source source;
  StateFolder state;
};

// It also sets the process's umask, working directory and limits, and holds back the signals that end it.
Result<Folders> prepare_to_mount(const MountOptions& options);

}  // namespace augurfs
