#pragma once

#include <deque>
#include <thread>

#include "fs/compressor.h"

namespace augurfs {

// The thread that compresses under --compress-after, and makes files plain that are in use again. It works
// only while the mount is idle. Thread-safe.
class ColdKeeper {
 public:
  ColdKeeper(Filesystem& fs, Compressor& compressor, std::optional<std::chrono::seconds> compress_after)
      : fs_(fs), compressor_(compressor), compress_after_(compress_after) {}
  ~ColdKeeper() { stop(); }
  Status start();
  // Also interrupts the commands that ask is_stopping().
  void stop();
  [[nodiscard]] bool is_stopping() const { return stopping_; }

  // A cold file has been looked up.
  void note_seen();
  void note_opened(const std::string& path);
  // A cold file has been removed or made plain on request.
  void wake();

 private:
  struct Wanted {
    std::string path;
    uint32_t tries = 0;
  };

  struct Opens {
    Clock::time_point first;
    uint32_t count = 0;
  };

  bool await_work(std::optional<Clock::time_point> until);
  bool give_way();
  void thaw_wanted();
  Status do_chores(std::optional<Clock::time_point>& next_walk);
  void run();

  Filesystem& fs_;
  Compressor& compressor_;
  const std::optional<std::chrono::seconds> compress_after_;
  std::atomic<bool> stopping_ = false;
  std::atomic<bool> seen_any_ = false;
  // The thread's own: how many opens the mount had served, and when.
  std::pair<uint64_t, Clock::time_point> last_look_;

  Mutex mutex_;
  Condition woken_;
  bool awake_ LOCKED_BY(mutex_) = false;
  BoundedMap<FileId, Opens> opens_ LOCKED_BY(mutex_){65536};
  std::deque<Wanted> to_thaw_ LOCKED_BY(mutex_);
  std::jthread thread_;
};

}  // namespace augurfs
