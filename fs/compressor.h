#pragma once

#include <atomic>
#include <map>

#include "base/bounded_map.h"
#include "layout/cold/census.h"
#include "layout/hot_keeper.h"
#include "layout/walk.h"

namespace augurfs {

struct Filesystem;

// Walks the source to choose the files that are to be cold, and makes them so. Thread-safe.
class Compressor {
 public:
  struct Task {
    std::string path;
    std::chrono::seconds older_than{};
    bool dry_run = false;
    Pace pace;
  };
  struct Outcome {
    uint64_t files = 0;
    // What they took on the disk, and how much less they take now.
    uint64_t bytes = 0;
    uint64_t saved_bytes = 0;
    // How many were left alone, by the reason.
    std::map<std::string, uint64_t> left;
    // The first of those left as "failed".
    std::optional<Error> failure;
  };

  Compressor(Filesystem& fs, HotKeeper::UsageSource uses) : fs_(fs), uses_(std::move(uses)) {}

  Result<Outcome> compress(const Task& task);
  // Visits the cold files at or under `path`.
  Status for_each_cold(const std::string& path, const std::function<bool()>& interrupted,
                       const FileVisitor& visit,
                       const std::function<void(const std::string& directory)>& unreadable = {});
  Status recount(const std::function<bool()>& interrupted);

  // Files that have been looked at, for showing progress.
  [[nodiscard]] uint64_t examined() const { return examined_; }

 private:
  struct Chosen {
    std::string path;
    Stat st;
  };
  struct LastUse {
    WallTime time;
    double heat;
  };
  using LastUses = absl::flat_hash_map<FileId, LastUse>;

  [[nodiscard]] TreeWalk walk() const;
  [[nodiscard]] const char* reason_to_leave(const Chosen& file, const Task& task, const LastUses& uses);
  Result<Census::Totals> compress_file(const Chosen& file, const Task& task);
  void compress_batch(std::vector<Chosen>& batch, const Task& task, Outcome& outcome);

  Filesystem& fs_;
  const HotKeeper::UsageSource uses_;
  std::atomic<uint64_t> examined_ = 0;
  Mutex mutex_;
  BoundedMap<FileId, FileVersion> incompressible_ LOCKED_BY(mutex_){200'000};
};

}  // namespace augurfs
