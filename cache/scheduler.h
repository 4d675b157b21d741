#pragma once

#include <absl/container/flat_hash_set.h>

#include <atomic>
#include <deque>
#include <list>
#include <thread>

#include "base/bounded_map.h"
#include "cache/fetcher.h"

namespace augurfs {

// Runs fetches on a pool of threads: each process's in order, and processes in turn. Thread-safe.
class Scheduler {
 public:
  static constexpr size_t kMostThreads = 32;

  struct Orders {
    ProcessId process{};
    // The process has had to wait for the device. What was fetched earlier may have left the kernel's
    // caches since, so nothing is taken as done.
    bool has_waited = false;
    bool replaces = false;
    // What was fetched for the orders that they replace is not going to be used.
    bool abandons = false;
    std::vector<Fetch> urgent;
    std::vector<Fetch> ahead;
    // The process has got to these by itself.
    std::vector<FileId> overtaken;
  };

  // What earlier fetches have made of a file.
  enum class Standing : uint8_t { unfetched, failed, done };

  // While one lives, few fetches run, which leaves the device to the read that a process is waiting for.
  class Demand {
   public:
    explicit Demand(Scheduler& scheduler) : count_(scheduler.demands_) { ++count_; }
    ~Demand() { --count_; }
    Demand(const Demand&) = delete;
    Demand& operator=(const Demand&) = delete;

   private:
    std::atomic<int>& count_;
  };

  Scheduler(const Fetcher& fetcher, FileCache& cache) : fetcher_(fetcher), cache_(cache) {}
  ~Scheduler();

  void submit(Orders orders);
  [[nodiscard]] Standing standing_of(FileId file) const;
  // Fetches that are queued or running.
  [[nodiscard]] size_t backlog() const;
  // A remote source has stopped answering, or has lately failed. Orders are dropped meanwhile.
  [[nodiscard]] bool paused() const;

 private:
  struct Lane {
    ProcessId process{};
    bool has_waited = false;
    // The cache had no room. It is tried again when the process has moved on.
    bool parked = false;
    std::deque<Fetch> queue;
    absl::flat_hash_set<FileId> wanted;
  };

  struct Job {
    Fetch fetch;
    ProcessId process;
    bool has_waited;
  };

  struct Fetched {
    bool failed = false;
    // The copy that it made in the cache, if any.
    std::optional<InodeKey> copy{};
  };

  Lane& lane_of(ProcessId process) REQUIRES(mutex_);
  [[nodiscard]] Standing look_up(FileId file) const REQUIRES(mutex_);
  [[nodiscard]] bool has_runnable() const REQUIRES(mutex_);
  [[nodiscard]] bool is_paused() const REQUIRES(mutex_);
  void note_outcome(int error) REQUIRES(mutex_);
  void rouse() REQUIRES(mutex_);
  std::optional<Job> next_job();
  void finish(Job job, const Result<std::optional<InodeKey>>& outcome);
  void work();

  const Fetcher& fetcher_;
  FileCache& cache_;
  std::atomic<int> demands_ = 0;
  mutable Mutex mutex_;
  Condition work_arrived_;
  std::list<Lane> lanes_ LOCKED_BY(mutex_);
  BoundedMap<FileId, Fetched> fetched_ LOCKED_BY(mutex_){100'000};
  size_t running_ LOCKED_BY(mutex_) = 0;
  // When a fetch last ended, or the first of those that are running began.
  Clock::time_point progressed_ LOCKED_BY(mutex_);
  Clock::time_point resting_until_ LOCKED_BY(mutex_);
  Clock::duration rest_ LOCKED_BY(mutex_){};
  bool stopping_ LOCKED_BY(mutex_) = false;
  std::vector<std::jthread> threads_ LOCKED_BY(mutex_);
};

}  // namespace augurfs
