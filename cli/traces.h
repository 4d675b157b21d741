#pragma once

// The commands that import, rebuild and replay traces.

#include <optional>
#include <string>
#include <vector>

#include "trace/replay/script.h"

namespace augurfs::cli {

struct ImportOptions {
  std::string directory;
  std::string trace;
  std::string state;
  // The path in the trace that stands for the directory. It is searched for if it is empty.
  std::string root;
  std::optional<uint32_t> uid;
  bool keep_times = false;
};
Status import_trace(const ImportOptions& options, bool json);

struct TracePlace {
  std::string trace;
  std::string directory;
  // If it is not empty, only what lies under it in the trace is used, and the directory stands for it.
  std::string root;
};
Status make_snapshot(const TracePlace& place, bool dry_run, bool json);
Status replay_trace(const TracePlace& place, const replay::ReplayOptions& options, bool json);

}  // namespace augurfs::cli
