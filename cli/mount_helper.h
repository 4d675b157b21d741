#pragma once

// mount(8) runs this program as mount.augurfs or mount.fuse.augurfs:
//   SOURCE MOUNTPOINT [-sfnv] [-N NAMESPACE] [-o OPTIONS] [-t TYPE]

#include <functional>
#include <string>
#include <vector>

#include "base/result.h"

namespace augurfs::cli {

bool is_mount_helper(std::string_view program);

// `run` takes the arguments of an augurfs command, and only checks them if it is told to `fake`.
Status run_mount_helper(const std::vector<std::string>& arguments,
                        const std::function<Status(std::vector<std::string>, bool fake)>& run);

}  // namespace augurfs::cli
