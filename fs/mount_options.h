#pragma once

#include <optional>
#include <set>
#include <string>
#include <vector>

#include "base/log.h"
#include "base/units.h"

namespace augurfs {

// Which new files are born in the hot region.
enum class BornHot : uint8_t { predicted, never, always };

// What `augurfs mount` was asked for. Paths are absolute and resolved; what is missing has its default.
struct MountOptions {
  std::string source;
  std::string mountpoint;
  std::string state;
  bool foreground = false;
  bool supervised = true;
  LogTarget log = LogTarget::file;
  std::optional<Bytes> cache_size;
  std::optional<Bytes> hot_size;
  Bytes history_size{64 * kMiB};
  std::string predictor;
  double alpha = 0;
  std::vector<std::string> exclusions;
  BornHot born_hot = BornHot::predicted;
  std::optional<std::chrono::seconds> compress_after;
  std::optional<bool> shared;
  std::chrono::microseconds poll_time = 500us;
  std::vector<std::string> fuse_options;
  // The names of the settings that the command line gave, and that a config file therefore leaves alone.
  std::set<std::string> given;
};

}  // namespace augurfs
