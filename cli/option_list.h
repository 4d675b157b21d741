#pragma once

// Lists of mount options with commas between them, as -o and fstab give them.

#include <functional>
#include <string>
#include <vector>

namespace augurfs::cli {

// A backslash keeps a comma in its option.
std::vector<std::string> split_options(std::string_view list);
std::string with_commas_kept(std::string_view option);

// "--cache-size" for "cache_size=1M", and "--shared" for "shared-source".
std::string flag_of(const std::string& option);
// Whether the option speaks to mount(8) or systemd, or is about access times, which the source keeps.
bool is_for_fstab(std::string_view option);

// Rewrites the arguments of `mount` so that each option in a -o list stands alone: our own become the flag
// of the same name, those that only fstab uses are dropped, and the rest stay -o options, for libfuse.
std::vector<std::string> expand_option_lists(const std::vector<std::string>& arguments,
                                             const std::function<bool(const std::string& flag)>& is_our_flag);

}  // namespace augurfs::cli
