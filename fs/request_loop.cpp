#include "fs/request_loop.h"

#include <fuse_lowlevel.h>
#include <linux/fuse.h>

#include <cstdlib>

#include "base/thread.h"
#include "fs/supervisor/takeover.h"

namespace augurfs {
namespace {

// The longest that a request waits behind one that has blocked: while that happens, and when it has not for a
// while. Each look may take the caller's core.
constexpr auto kWatchInterval = 1ms;
constexpr auto kCalmWatchInterval = 5ms;
constexpr auto kCalmAfter = 100ms;
// A request that has taken this long is waiting for the source.
constexpr auto kStuckAfter = 200us;
constexpr std::chrono::milliseconds kLongestLookout = 100ms;
// One caller has at most a few requests waiting.
constexpr size_t kBacklog = 16;

// libfuse allocates the memory at the first receive.
struct Buffer {
  Buffer() = default;
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;
  ~Buffer() { std::free(raw.mem); }

  fuse_buf raw{};
};

}  // namespace

RequestLoop::~RequestLoop() {
  std::vector<std::jthread> threads;
  const Lock lock(mutex_);
  stopping_ = true;
  threads.swap(threads_);
  ended_.raise();
  turn_offered_.notify_all();
  watchman_roused_.notify_all();
}

Status RequestLoop::start() {
  pulse_.device = fuse_session_fd(session_);
  TRY(summon());
  const Lock lock(mutex_);
  threads_.push_back(TRY(start_thread(Pulse::kWatchman, [this] { watch(); })));
  return {};
}

// Finds a listener, unless there is one. Failing that, the next thread to finish its request listens.
Status RequestLoop::summon() {
  const Lock lock(mutex_);
  if (stopping_ || has_listener_) return {};
  if (parked_ == 0) {
    if (threads_.size() >= pulse_.workers.size()) return {};
    threads_.push_back(TRY(
        start_thread("augur-serve", [this, &worker = pulse_.workers[threads_.size()]] { work(worker); })));
    ++parked_;
  }
  if (has_listener_.exchange(true)) return {};
  turn_on_offer_ = true;
  turn_offered_.notify_one();
  return {};
}

bool RequestLoop::wait_for_turn() {
  const Lock lock(mutex_);
  while (!turn_on_offer_ && !stopping_) turn_offered_.wait(mutex_);
  turn_on_offer_ = false;
  --parked_;
  return !stopping_;
}

void RequestLoop::work(Pulse::Worker& worker) {
  worker.thread = gettid();
  Buffer buffer;
  while (wait_for_turn()) {
    for (bool listening = true; listening;) {
      if (!listen(buffer.raw)) return;
      has_listener_ = false;
      serve(buffer.raw, worker);
      // If another thread has taken over, this one still helps while requests are waiting.
      while (!(listening = !has_listener_.exchange(true)) && receive(buffer.raw) == Receipt::request)
        serve(buffer.raw, worker);
    }
    const Lock lock(mutex_);
    ++parked_;
  }
}

RequestLoop::Receipt RequestLoop::receive(fuse_buf& buffer) {
  if (stopping_) return Receipt::ended;
  const int outcome = fuse_session_receive_buf(session_, &buffer);
  if (outcome > 0) return Receipt::request;
  if (outcome == -EAGAIN || outcome == -EINTR) return Receipt::nothing;
  ended_.raise();
  return Receipt::ended;
}

bool RequestLoop::listen(fuse_buf& buffer) {
  const Clock::time_point since = Clock::now();
  Clock::time_point now = since;
  bool slept = false;
  Receipt receipt = Receipt::nothing;
  while ((receipt = receive(buffer)) == Receipt::nothing) {
    found_waiting_ = 0;
    // While another thread waits for the source, so most likely does the caller.
    if (busy_ > 0 || now - since >= poller_.patience(now)) {
      if (!ended_.wait_beside(fuse_session_fd(session_))) return false;
      slept = true;
    }
    now = Clock::now();
  }
  ++found_waiting_;
  last_taken_ = now;
  poller_.note_wait(now - since, slept);
  return receipt == Receipt::request;
}

void RequestLoop::serve(const fuse_buf& buffer, Pulse::Worker& worker) {
  const bool is_last = ++busy_ >= pulse_.workers.size();
  if (!is_last || !overflow_.put({static_cast<const char*>(buffer.mem), buffer.size}))
    process(buffer, worker);
  --busy_;
  for (bool has_room = true; has_room && !overflow_.empty(); --busy_) {
    has_room = ++busy_ < pulse_.workers.size();
    std::optional<std::string> request = has_room ? overflow_.take() : std::nullopt;
    if (!request) continue;
    fuse_buf held{};
    held.mem = request->data();
    held.size = request->size();
    process(held, worker);
  }
}

void RequestLoop::process(const fuse_buf& buffer, Pulse::Worker& worker) {
  worker.request.store(++pulse_.received, std::memory_order_relaxed);
  if (busy_ > 1 && !has_listener_) std::ignore = summon();
  if (watchman_asleep_.exchange(false)) {
    const Lock lock(mutex_);
    watchman_roused_.notify_one();
  }
  poller_.leave_callers_core(*static_cast<const fuse_in_header*>(buffer.mem), last_taken_);
  const Clock::time_point begun = Clock::now();
  if (takeover_.admits(buffer)) fuse_session_process_buf(session_, &buffer);
  poller_.note_served(begun, Clock::now());
  worker.request.store(0, std::memory_order_relaxed);
}

// Behind a stuck listener this waits a while for a request. Mostly none comes, as there is only one caller.
bool RequestLoop::needs_help(Clock::time_point now) {
  if (has_listener_) return false;
  const Clock::time_point taken = last_taken_;
  if (now - taken <= kStuckAfter) return found_waiting_ > kBacklog && poller_.has_idle_core();
  pollfd device{fuse_session_fd(session_), POLLIN, 0};
  poll(&device, 1, static_cast<int>(kLongestLookout.count()));
  return !has_listener_ && last_taken_.load() == taken;
}

void RequestLoop::watch() {
  Clock::time_point calm_from = Clock::now() + kCalmAfter;
  for (uint64_t seen = 0; !stopping_;) {
    std::this_thread::sleep_for(Clock::now() < calm_from ? kWatchInterval : kCalmWatchInterval);
    const bool helps = needs_help(Clock::now());
    const Clock::time_point now = Clock::now();
    if (helps || busy_ > 1) calm_from = now + kCalmAfter;
    if (helps) std::ignore = summon();
    poller_.check_power(now);
    if (std::exchange(seen, pulse_.received) != pulse_.received) continue;

    const Lock lock(mutex_);
    watchman_asleep_ = true;
    // A thread that leaves off listening does so before it looks whether we are asleep.
    if (!has_listener_) watchman_asleep_ = false;
    while (watchman_asleep_ && !stopping_) watchman_roused_.wait(mutex_);
  }
}

}  // namespace augurfs
