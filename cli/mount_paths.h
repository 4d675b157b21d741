#pragma once

// The source, mountpoint and state folder that a command line stands for.

#include "fs/mount_options.h"

namespace augurfs::cli {

// Makes the paths absolute, and fills in those that are missing: the state that the source already has.
MountOptions with_places_resolved(MountOptions options);
// The same, with the state that a mount is to use.
Result<MountOptions> with_places_for_mount(MountOptions options);

}  // namespace augurfs::cli
