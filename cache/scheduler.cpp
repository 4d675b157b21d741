#include "cache/scheduler.h"

#include <ranges>

#include "base/thread.h"

namespace augurfs {
namespace {

constexpr size_t kMostBesideDemand = 8;
constexpr size_t kMostLanes = 64;
constexpr size_t kLongestQueue = 16384;

constexpr auto kStalledAfter = 3s;
constexpr auto kShortestRest = 250ms;
constexpr auto kLongestRest = 8s;

// As against a failure that has to do with one file.
bool is_outage(int error) {
  return error == EIO || error == ENOTCONN || error == ETIMEDOUT || error == ECONNABORTED ||
         error == ECONNRESET || error == ECONNREFUSED || error == EHOSTDOWN || error == EHOSTUNREACH ||
         error == ENETDOWN || error == ENETUNREACH;
}

}  // namespace

Scheduler::~Scheduler() {
  std::vector<std::jthread> threads;
  const Lock lock(mutex_);
  stopping_ = true;
  threads.swap(threads_);
  work_arrived_.notify_all();
}

Scheduler::Lane& Scheduler::lane_of(ProcessId process) {
  const auto lane = std::ranges::find(lanes_, process, &Lane::process);
  if (lane != lanes_.end()) return *lane;
  if (lanes_.size() >= kMostLanes) lanes_.pop_front();
  lanes_.emplace_back().process = process;
  return lanes_.back();
}

Scheduler::Standing Scheduler::standing_of(FileId file) const {
  const Lock lock(mutex_);
  return look_up(file);
}

Scheduler::Standing Scheduler::look_up(FileId file) const {
  const Fetched* fetched = fetched_.find(file);
  if (fetched == nullptr || (fetched->copy && !cache_.holds(*fetched->copy))) return Standing::unfetched;
  return fetched->failed ? Standing::failed : Standing::done;
}

void Scheduler::submit(Orders orders) {
  if (orders.abandons) cache_.abandon(orders.process);
  fetcher_.await_index();
  const Lock lock(mutex_);
  if (is_paused()) {
    lanes_.clear();
    return;
  }
  Lane& lane = lane_of(orders.process);
  if (orders.replaces) {
    lane.queue.clear();
    lane.wanted.clear();
  }
  lane.has_waited = orders.has_waited;
  lane.parked = false;

  const auto is_done = [&](FileId file)
                           REQUIRES(mutex_) { return !lane.has_waited && look_up(file) == Standing::done; };
  for (Fetch& fetch : orders.urgent | std::views::reverse) {
    if (is_done(fetch.file)) continue;
    fetcher_.expect(fetch, lane.process, lane.has_waited);
    lane.wanted.insert(fetch.file);
    lane.queue.push_front(std::move(fetch));
  }
  for (Fetch& fetch : orders.ahead) {
    if (is_done(fetch.file) || !lane.wanted.insert(fetch.file).second) continue;
    fetcher_.expect(fetch, lane.process, lane.has_waited);
    lane.queue.push_back(std::move(fetch));
  }
  for (const FileId file : orders.overtaken) lane.wanted.erase(file);
  for (; lane.queue.size() > kLongestQueue; lane.queue.pop_back()) lane.wanted.erase(lane.queue.back().file);
  lanes_.remove_if([](const Lane& each) { return each.wanted.empty(); });
  rouse();
}

bool Scheduler::has_runnable() const {
  const size_t most = demands_ > 0 ? kMostBesideDemand : kMostThreads;
  return running_ < most && !std::ranges::all_of(lanes_, &Lane::parked);
}

bool Scheduler::is_paused() const {
  if (!fetcher_.is_remote()) return false;
  const Clock::time_point now = Clock::now();
  return now < resting_until_ || (running_ > 0 && now - progressed_ > kStalledAfter);
}

bool Scheduler::paused() const {
  const Lock lock(mutex_);
  return is_paused();
}

// A source that comes back has the requests of programs to catch up with, and no use for old guesses.
void Scheduler::note_outcome(int error) {
  const Clock::time_point now = Clock::now();
  if (error == 0) rest_ = {};
  if (is_outage(error) && now >= resting_until_) {
    rest_ = std::clamp<Clock::duration>(2 * rest_, kShortestRest, kLongestRest);
    resting_until_ = now + rest_;
  }
  if (is_paused()) lanes_.clear();
  progressed_ = now;
}

// One thread is woken, and wakes the next if there is more to do.
void Scheduler::rouse() {
  if (stopping_ || !has_runnable()) return;
  if (running_ < threads_.size()) {
    work_arrived_.notify_one();
  } else if (auto thread = start_thread("augur-fetch", [this] { work(); })) {
    threads_.push_back(std::move(*thread));
  }
}

std::optional<Scheduler::Job> Scheduler::next_job() {
  const Lock lock(mutex_);
  while (!stopping_) {
    if (!has_runnable()) {
      work_arrived_.wait(mutex_);
      continue;
    }
    const auto lane = std::ranges::find(lanes_, false, &Lane::parked);
    while (lane->wanted.erase(lane->queue.front().file) == 0) lane->queue.pop_front();
    Job job{std::move(lane->queue.front()), lane->process, lane->has_waited};
    lane->queue.pop_front();
    if (lane->wanted.empty()) {
      lanes_.erase(lane);
    } else {
      lanes_.splice(lanes_.end(), lanes_, lane);
    }
    if (running_++ == 0) progressed_ = Clock::now();
    rouse();
    return job;
  }
  return std::nullopt;
}

void Scheduler::finish(Job job, const Result<std::optional<InodeKey>>& outcome) {
  const Lock lock(mutex_);
  note_outcome(outcome ? 0 : outcome.error().code);
  --running_;
  if (outcome) {
    fetched_.touch(job.fetch.file) = {.copy = *outcome};
  } else if (outcome.error().code == ENOSPC) {
    Lane& lane = lane_of(job.process);
    lane.has_waited = lane.has_waited || job.has_waited;
    lane.parked = true;
    lane.wanted.insert(job.fetch.file);
    lane.queue.push_front(std::move(job.fetch));
  } else if (!is_outage(outcome.error().code)) {
    // That a name is missing is what was wanted.
    fetched_.touch(job.fetch.file) = {.failed = need_of(job.fetch.file) != Need::name};
  }
}

void Scheduler::work() {
  lower_io_priority();
  stop_preempting();
  while (std::optional<Job> job = next_job()) {
    const auto reason = job->has_waited ? FileCache::Reason::guess : FileCache::Reason::idle_guess;
    const auto outcome = guarded([&] { return fetcher_.fetch(job->fetch, job->process, reason); });
    finish(std::move(*job), outcome);
  }
}

size_t Scheduler::backlog() const {
  const Lock lock(mutex_);
  size_t count = running_;
  for (const Lane& lane : lanes_) count += lane.parked ? 0 : lane.wanted.size();
  return count;
}

}  // namespace augurfs
