#pragma once

// The commands, one to a file. Each prints its own report, and leaves a failure to its caller.

#include <string>
#include <vector>

#include "fs/mount_options.h"

namespace augurfs::cli {

// The code of a failure that is the user's wrong usage.
inline constexpr int kUsageError = E2BIG;

Status mount(MountOptions options);
Status unmount(const std::string& directory);
Status status(const std::string& directory, bool json, bool watch);
Status explain_path(const std::string& path, bool json);
Status warm(const std::vector<std::string>& paths, bool pin, bool json);
// `options` are for a source that is not mounted.
Status repack(const MountOptions& options, bool json);
Status evict(const std::vector<std::string>& paths, bool json);

enum class TraceFormat : uint8_t { csv, jsonl, json };
Status export_trace(const std::string& trace, TraceFormat format);

}  // namespace augurfs::cli
