#pragma once

#include <functional>
#include <string>
#include <vector>

namespace augurfs::cli {

// Rewrites the arguments of `mount` so that each option in a -o list stands alone: our own become the flag
// of the same name, those that only fstab uses are dropped, and the rest stay -o options, for libfuse.
std::vector<std::string> expand_dash_o(const std::vector<std::string>& arguments,
                                       const std::function<bool(const std::string& flag)>& is_our_flag);

}  // namespace augurfs::cli
