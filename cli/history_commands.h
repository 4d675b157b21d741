#pragma once

// The commands that show people their history, and erase it.

#include <optional>
#include <string>
#include <vector>

#include "trace/event_table.h"

namespace augurfs::cli {

enum class RowFormat : uint8_t { table, csv, json, jsonl };

struct QueryOptions {
  std::string directory;
  // Of a source that is not mounted.
  std::string state;
  std::optional<std::string> path;
  std::optional<std::string> exe;
  bool ignore_case = false;
  std::optional<Uid> uid;
  std::optional<Pid> pid;
  std::optional<Access> mode;
  std::vector<Op> ops;
  bool all_ops = false;
  std::optional<WallTime> since;
  std::optional<WallTime> until;
  std::optional<std::string> near;
  std::chrono::nanoseconds within = 5min;
  bool every_use = false;
  SortKey sort = SortKey::time;
  bool reverse = false;
  std::optional<size_t> limit;
  bool files = false;
};
Status query_history(const QueryOptions& options, RowFormat format);

struct ViewOptions {
  std::string directory;
  // Of a source that is not mounted.
  std::string state;
  std::string output;
  size_t events = 200'000;
};
Status write_view(const ViewOptions& options, bool json);

struct AnomalyOptions {
  std::string directory;
  // Of a source that is not mounted.
  std::string state;
  std::string train;
  std::string test;
  size_t block = 100;
  std::optional<WallTime> since;
  bool all = false;
};
Status score_anomalies(const AnomalyOptions& options, bool json);
Status print_predictive_gaps(const std::vector<std::string>& histories, bool json);

struct ForgetOptions {
  std::string directory;
  // Of a source that is not mounted.
  std::string state;
  std::optional<std::string> path;
  std::optional<WallTime> before;
  bool dry_run = false;
};
Status forget_history(const ForgetOptions& options, bool json);

}  // namespace augurfs::cli
