#pragma once

#include <cstdint>
#include <string>

#include "base/result.h"

namespace augurfs {

// Whether the uppermost mount on the directory is one of ours, and has lost its daemon for good.
bool is_stale(const std::string& mountpoint);

enum class Unmounting : uint8_t { unless_busy, even_if_busy };
Status unmount_directory(const std::string& mountpoint, Unmounting how);
// Does nothing unless it is stale.
Status clear_stale_mount(const std::string& mountpoint);

}  // namespace augurfs
