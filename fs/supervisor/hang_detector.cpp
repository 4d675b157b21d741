#include "fs/supervisor/hang_detector.h"

#include <fmt/core.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>

#include "base/directory.h"
#include "base/fd.h"
#include "base/text.h"

namespace augurfs {
namespace {

// Only another thread, or time, ends these.
constexpr auto kWaitingCalls = std::to_array<long>({
    SYS_futex,
    SYS_ppoll,
#ifdef SYS_poll
    SYS_poll,
#endif
#ifdef SYS_futex_time64
    SYS_futex_time64,
    SYS_ppoll_time64,
#endif
    // One of them that goes on after the process was stopped.
    SYS_restart_syscall,
});

std::string about_thread(pid_t process, pid_t thread, std::string_view what) {
  return read_file(AT_FDCWD, fmt::format("/proc/{}/task/{}/{}", process, thread, what), 4 * kKiB)
      .value_or("");
}

}  // namespace

struct HangDetector::Thread {
  pid_t id = 0;
  std::string name;
  char state = 'X';
  Clock::duration user_time{};
  // The system call that it is blocked in, and its first argument. -1 if there is none, or it is not told.
  long call = -1;
  long argument = -1;

  [[nodiscard]] bool is_dead() const { return state == 'Z' || state == 'X'; }
};

std::vector<HangDetector::Thread> HangDetector::threads() const {
  std::vector<Thread> found;
  const auto ids =
      open_at(AT_FDCWD, fmt::format("/proc/{}/task", daemon_), O_PATH).and_then([](const Fd& folder) {
        return list_names(folder.get());
      });
  for (const std::string& id : ids.value_or(std::vector<std::string>())) {
    Thread& thread = found.emplace_back();
    thread.id = static_cast<pid_t>(number_after(id, ""));
    const std::string stat = about_thread(daemon_, thread.id, "stat");
    const size_t open = stat.find('(');
    const size_t close = stat.rfind(')');
    const auto fields = split(std::string_view(stat).substr(close + 1), ' ');
    if (fields.size() < 12) continue;
    thread.name = stat.substr(open + 1, close - open - 1);
    thread.state = fields[0][0];
    thread.user_time =
        Clock::duration(1s) * static_cast<int64_t>(number_after(fields[11], "")) / sysconf(_SC_CLK_TCK);

    const std::string call = about_thread(daemon_, thread.id, "syscall");
    char* rest = nullptr;
    const long number = std::strtol(call.c_str(), &rest, 10);
    if (call.empty()) {
      // Where tracing is forbidden, this is still told.
      const std::string place = about_thread(daemon_, thread.id, "wchan");
      if (place.find("futex") != std::string::npos || place.find("poll") != std::string::npos)
        thread.call = SYS_futex;
    }
    if (rest == call.c_str()) continue;
    thread.call = number;
    thread.argument = std::strtol(rest, nullptr, 16);
  }
  return found;
}

// A notice may wait for a lock whose holder waits for the daemon.
bool HangDetector::waits_for_kernel(const Thread& thread) const {
  return (thread.call == SYS_write || thread.call == SYS_writev) && thread.argument == pulse_.device;
}

bool HangDetector::is_at_work(const Thread& thread) const {
  if (thread.is_dead() || thread.state == 'T') return false;
  if (thread.state == 't') return true;  // Someone is debugging it.
  return thread.name != Pulse::kWatchman && !waits_for_kernel(thread) &&
         std::ranges::find(kWaitingCalls, thread.call) == kWaitingCalls.end();
}

bool HangDetector::spins(const Thread& thread, Watched& worker) const {
  const std::string io = about_thread(daemon_, thread.id, "io");
  if (std::exchange(worker.io, io) != io || io.empty()) worker.used = thread.user_time;
  return thread.user_time - worker.used > longest_spin_;
}

bool HangDetector::hangs(bool awaited) {
  const uint64_t received = pulse_.received;
  const bool receiving = std::exchange(received_, received) != received;
  bool owes = awaited && !receiving;
  silent_looks_ = owes ? silent_looks_ + 1 : 0;
  for (size_t i = 0; i < workers_.size(); ++i) {
    const uint64_t request = pulse_.workers[i].request;
    Watched& worker = workers_[i];
    worker.stuck = std::exchange(worker.request, request) == request && request != 0;
    if (!worker.stuck) worker.io.clear();
    owes = owes || worker.stuck;
  }

  calm_looks_ = owes || receiving ? 0 : std::min(calm_looks_, kLooks) + 1;

  const std::vector<Thread> all = owes ? threads() : std::vector<Thread>();
  bool idle = !all.empty();
  for (const Thread& thread : all) {
    const auto* const place = std::ranges::find(pulse_.workers, thread.id,
                                                [](const Pulse::Worker& each) { return each.thread.load(); });
    Watched* worker = place == pulse_.workers.end()
                          ? nullptr
                          : &workers_[static_cast<size_t>(place - pulse_.workers.begin())];
    if (worker != nullptr && worker->stuck && spins(thread, *worker)) return true;
    // That other requests come and go does not help the one that is stuck.
    const bool beside_the_point = worker != nullptr && !worker->stuck && receiving && thread.state == 'R';
    if (!beside_the_point && is_at_work(thread)) idle = false;
  }
  idle_looks_ = idle ? idle_looks_ + 1 : 0;
  return idle_looks_ >= kLooks;
}

bool HangDetector::is_harmless() const {
  const std::vector<Thread> left = threads();
  return std::ranges::any_of(left, [&](const Thread& thread) { return waits_for_kernel(thread); }) &&
         std::ranges::all_of(
             left, [&](const Thread& thread) { return thread.is_dead() || waits_for_kernel(thread); });
}

}  // namespace augurfs
