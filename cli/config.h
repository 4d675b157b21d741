#pragma once

// What the config files say of a directory. They are the system's and then the user's, unless the variable
// below names one to read instead. Nothing here may run in a daemon: the files may lie under its mount.

#include <string>

#include "fs/mount_options.h"

namespace augurfs::cli {

// --config sets it, so that it also holds for the commands that this one starts.
inline constexpr const char* kConfigVariable = "AUGURFS_CONFIG";
inline constexpr const char* kNoConfig = "/dev/null";

// Fills in what the command line left open, and adds the exclusions. `options.source` is the source's root.
Status apply_config(MountOptions& options);

// These take resolved paths, and give "" if there is none.
Result<std::string> configured_state(const std::string& source);
// The innermost directory at or above `path` that has a section.
Result<std::string> configured_source_of(const std::string& path);

// Checks the files, and prints the lines that hold for `directory`, or all of them if it is empty.
Status show_config(const std::string& directory, bool json);

}  // namespace augurfs::cli
