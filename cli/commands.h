#pragma once

// The commands. Each prints its own report, and leaves a failure to its caller.

#include <string>
#include <vector>

#include "fs/mount_options.h"

namespace augurfs::cli {

Status mount(MountOptions options);
Status unmount(const std::string& directory);
// Does nothing unless the daemon of the mount is dead.
Status unmount_if_stale(const std::string& directory);
Status status(const std::string& directory, bool json, bool watch);
struct ExplainOptions {
  std::string path;
  // How a name that does not exist yet would be created.
  std::string program;
  std::optional<unsigned> mode;
};
Status explain_path(const ExplainOptions& options, bool json);
Status warm(const std::vector<std::string>& paths, bool pin, bool json);
// `options` are for a source that is not mounted.
Status repack(const MountOptions& options, bool json);
Status evict(const std::vector<std::string>& paths, bool json);

Status compress(const MountOptions& options, std::chrono::seconds older_than, bool dry_run, bool json);
Status restore(const MountOptions& options, bool json);
Status check_directory(const MountOptions& options, bool repair, bool json);

struct AbleOptions {
  std::string trace;
  std::string test;
  size_t rules = 5;
};
Status judge_trees(const AbleOptions& options, bool json);

struct EvaluateOptions {
  std::string trace;
  // All of them, if none is named.
  std::vector<std::string> predictors;
  double alpha = 0;
  std::vector<uint64_t> cache_files;
  std::vector<Bytes> cache_bytes;
  // Shares, of the references and of the files.
  double training = 0;
  double compressed = 0;
  // In seconds.
  double io_cost = 0;
  double inflate_cost = 0.035;
  bool daemon_eviction = false;
  std::string plot;
};
Status evaluate(const EvaluateOptions& options, bool json);

struct AnalyzeOptions {
  std::string trace;
  unsigned stability = 2;
  std::pair<unsigned, unsigned> popular{3, 5};
};
Status analyze(const AnalyzeOptions& options, bool json);

enum class TraceFormat : uint8_t { csv, jsonl, json };
Status export_trace(const std::string& trace, TraceFormat format);

}  // namespace augurfs::cli
