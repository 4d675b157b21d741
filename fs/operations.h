#pragma once

#include <fuse_lowlevel.h>

namespace augurfs {

// The table for libfuse. Its user data is a Filesystem.
fuse_lowlevel_ops make_operations();

}  // namespace augurfs
