#pragma once

#include <absl/container/flat_hash_map.h>

#include <atomic>
#include <deque>
#include <thread>

#include "layout/hot_region.h"

namespace augurfs {

// Checks a whole group against the source when a process is expected to use it. Each open checks its own
// file again, so what this buys is the order: the directories and inodes come off the disk in a few sweeps
// of its head, and are in memory when they are needed. Thread-safe.
class Sweeper {
 public:
  Sweeper(int source, HotRegion& region) : source_(source), region_(region) {}
  ~Sweeper();

  // The file is to be prefetched for the process. Enough of these for one group start its sweep.
  void expect(FileId file, ProcessId process, bool has_waited);
  // Waits, for a limited time, if the file's group is being swept.
  void join(FileId file);
  // Whether much of the file's group is expected to be read about now.
  bool in_bulk(FileId file);
  [[nodiscard]] bool busy() const { return busy_; }

 private:
  using Group = std::shared_ptr<const HotGroup>;

  struct Interest {
    size_t expected = 0;
    Clock::time_point counted;
    bool pending = false;
    ProcessId swept_for{};
    std::optional<Clock::time_point> swept;
  };

  void run();
  void sweep(const HotGroup& group);

  const int source_;
  HotRegion& region_;
  std::atomic<bool> busy_ = false;
  std::atomic<bool> stopping_ = false;

  Mutex mutex_;
  Condition changed_;
  absl::flat_hash_map<Group, Interest> interests_ LOCKED_BY(mutex_);
  std::deque<Group> queue_ LOCKED_BY(mutex_);
  std::jthread thread_ LOCKED_BY(mutex_);
};

}  // namespace augurfs
