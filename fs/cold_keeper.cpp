#include "fs/cold_keeper.h"

#include <sys/resource.h>
#include <unistd.h>

#include "base/log.h"
#include "base/thread.h"
#include "fs/filesystem.h"

namespace augurfs {
namespace {

// A backup or a search reads a file once, and is no sign that it is in use.
constexpr uint32_t kOpensOfAFileInUse = 3;
constexpr auto kOpensCountFor = 24h;
constexpr size_t kMostWaitingToThaw = 16384;
// The open that made a file wanted may not have ended yet.
constexpr uint32_t kMostTriesToThaw = 10;
// More opens than this in a pause mean that the mount is busy.
constexpr uint64_t kOpensWhileIdle = 10;
constexpr auto kColdPause = 1s;
// Walking takes at most this share of the time.
constexpr int kRestPerWalk = 10;

Clock::duration between_walks(std::chrono::seconds age) {
  return std::clamp<std::chrono::seconds>(age / 4, 2s, 24h);
}

}  // namespace

Status ColdKeeper::start() {
  if (const Status mended = fs_.times.mend(); !mended) log_warning(mended.error().text());
  thread_ = TRY(start_thread("augur-cold", [this] { run(); }));
  return {};
}

void ColdKeeper::stop() {
  stopping_ = true;
  wake();
  if (thread_.joinable()) thread_.join();
}

void ColdKeeper::wake() {
  const Lock lock(mutex_);
  awake_ = true;
  woken_.notify_all();
}

void ColdKeeper::note_seen() {
  if (!seen_any_ && !seen_any_.exchange(true)) wake();
}

void ColdKeeper::note_opened(const std::string& path) {
  const Lock lock(mutex_);
  Opens& opens = opens_.touch(file_id(path));
  if (opens.count == 0 || Clock::now() - opens.first > kOpensCountFor) opens = {Clock::now(), 0};
  if (++opens.count < kOpensOfAFileInUse || to_thaw_.size() >= kMostWaitingToThaw) return;
  opens_.erase(file_id(path));
  to_thaw_.push_back({path});
  if (!std::exchange(awake_, true)) woken_.notify_all();
}

bool ColdKeeper::await_work(std::optional<Clock::time_point> until) {
  const Lock lock(mutex_);
  if (!to_thaw_.empty())
    until = std::min(until.value_or(Clock::time_point::max()), Clock::now() + kColdPause);
  if (!awake_ && until) woken_.wait_for(mutex_, *until - Clock::now());
  while (!awake_ && !until) woken_.wait(mutex_);
  return !stopping_;
}

// Waits while the mount is busy. Returns whether to stop.
bool ColdKeeper::give_way() {
  const auto look = [&] { return std::pair(fs_.opens.load(), Clock::now()); };
  while (!stopping_ && fs_.opens - last_look_.first > kOpensWhileIdle) {
    last_look_ = look();
    const Lock lock(mutex_);
    while (!stopping_ && Clock::now() < last_look_.second + kColdPause)
      woken_.wait_for(mutex_, last_look_.second + kColdPause - Clock::now());
  }
  if (Clock::now() > last_look_.second + kColdPause) last_look_ = look();
  return stopping_;
}

void ColdKeeper::thaw_wanted() {
  std::deque<Wanted> files;
  {
    const Lock lock(mutex_);
    files.swap(to_thaw_);
    awake_ = stopping_;
  }
  // Other machines may be reading those of a shared source.
  if (fs_.source.shared) return;
  for (Wanted& file : files) {
    if (give_way()) return;
    // One that cannot be made plain can still be read.
    const Status thawed = fs_.cold.thaw(file.path, {.unasked = true});
    if (thawed || thawed.error().code != EBUSY || ++file.tries == kMostTriesToThaw) continue;
    const Lock lock(mutex_);
    if (to_thaw_.size() < kMostWaitingToThaw) to_thaw_.push_back(std::move(file));
  }
}

Status ColdKeeper::do_chores(std::optional<Clock::time_point>& next_walk) {
  const auto interrupted = [this] { return give_way(); };
  if (interrupted()) return {};
  thaw_wanted();
  if (compress_after_ && next_walk && Clock::now() >= *next_walk) {
    const Clock::time_point start = Clock::now();
    next_walk = start + between_walks(*compress_after_);
    const Compressor::Outcome outcome =
        TRY(compressor_.compress({"", *compress_after_, false, {1, interrupted}}));
    if (outcome.files == 0)
      next_walk =
          std::max(*next_walk, start + std::min<Clock::duration>(kRestPerWalk * (Clock::now() - start), 24h));
    if (outcome.failure) return Failure(*outcome.failure);
  }
  if (seen_any_ && !fs_.cold.census.is_known()) TRY(compressor_.recount(interrupted));
  return fs_.cold.census.save();
}

void ColdKeeper::run() {
  // The idle classes would starve a request that waits for a file which this thread is changing.
  lower_io_priority();
  setpriority(PRIO_PROCESS, static_cast<id_t>(gettid()), 19);
  std::optional<Clock::time_point> next_walk;
  if (compress_after_)
    next_walk = Clock::now() + std::min<Clock::duration>(between_walks(*compress_after_), 10min);
  for (std::string trouble; await_work(next_walk);) {
    const Status status = guarded([&] { return do_chores(next_walk); });
    if (!status && !stopping_ && std::exchange(trouble, status.error().text()) != status.error().text())
      log_warning(trouble);
  }
}

}  // namespace augurfs
