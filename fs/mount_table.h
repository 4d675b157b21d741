#pragma once

#include <cstdint>

#include <optional>
#include <string>
#include <vector>

#include "base/result.h"

namespace augurfs {

inline constexpr std::string_view kSubtype = "augurfs";

struct MountEntry {
  std::string mountpoint;
  std::string source;
  // What the mountpoint shows of its filesystem: "" unless it is a bind mount of a part.
  std::string root;
  bool is_ours = false;
  // As the kernel numbers it, which for FUSE is also the number of the connection.
  uint64_t device = 0;
  uint64_t id = 0;
};

// A path in one of our mounts.
struct MountedPath {
  MountEntry mount;
  std::string relative;
};

// In the order of mounting. The text is that of /proc/self/mountinfo.
std::vector<MountEntry> parse_mounts(std::string_view text);
Result<std::vector<MountEntry>> read_mounts();

// The mount that `path` lies in, or failing that, one whose source it lies in.
std::optional<MountedPath> find_mount(const std::vector<MountEntry>& mounts, const std::string& path);

// Absolute and free of symbolic links, as far as it exists and can be reached.
std::string resolve_path(const std::string& path);

// The uppermost mount on the directory.
std::optional<MountEntry> mount_on(const std::string& mountpoint);

}  // namespace augurfs
