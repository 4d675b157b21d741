#pragma once

#include <functional>
#include <string>
#include <thread>

#include "base/mutex.h"

namespace augurfs::cli {

// While it lives, keeps one line up to date on standard error, if that is a terminal and the work is long.
class Progress {
 public:
  // `describe` is called from another thread.
  explicit Progress(std::function<std::string()> describe);
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;
  ~Progress();

 private:
  bool pause();

  Mutex mutex_;
  Condition finishing_;
  bool finished_ LOCKED_BY(mutex_) = false;
  std::jthread thread_;
};

}  // namespace augurfs::cli
