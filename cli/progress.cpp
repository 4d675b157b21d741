#include "cli/progress.h"

#include <fmt/core.h>
#include <unistd.h>

#include "base/text.h"
#include "base/units.h"

namespace augurfs::cli {

Progress::Progress(std::function<std::string()> describe) {
  if (isatty(STDERR_FILENO) == 0) return;
  thread_ = std::jthread([this, describe = std::move(describe)] {
    while (pause()) fmt::print(stderr, "\r\x1b[K{}", printable(describe()));
    fmt::print(stderr, "\r\x1b[K");
  });
}

Progress::~Progress() {
  const Lock lock(mutex_);
  finished_ = true;
  finishing_.notify_one();
}

bool Progress::pause() {
  const Lock lock(mutex_);
  if (!finished_) finishing_.wait_for(mutex_, 300ms);
  return !finished_;
}

}  // namespace augurfs::cli
