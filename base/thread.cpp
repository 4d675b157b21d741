#include "base/thread.h"

#include <pthread.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <system_error>
#include <vector>

namespace augurfs {

Result<std::jthread> start_thread(const char* name, std::function<void()> body) {
  try {
    return std::jthread([name, body = std::move(body)] {
      pthread_setname_np(pthread_self(), name);
      body();
    });
  } catch (const std::system_error& error) {
    return explain(Error{error.code().value(), {}}, "cannot start a thread");
  }
}

void in_parallel(const char* name, size_t threads, size_t count, const std::function<void(size_t)>& body) {
  std::atomic<size_t> next = 0;
  std::atomic<bool> failed = false;
  std::exception_ptr thrown;
  const auto work = [&] {
    try {
      for (size_t i = next++; i < count && !failed; i = next++) body(i);
    } catch (...) {
      if (!failed.exchange(true)) thrown = std::current_exception();
    }
  };
  {
    std::vector<Result<std::jthread>> helpers;
    while (helpers.size() + 1 < std::min(threads, count) && next < count)
      helpers.push_back(start_thread(name, work));
    work();
  }
  if (thrown) std::rethrow_exception(thrown);
}

double thread_cpu_seconds() {
  timespec now{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
}

void lower_io_priority() {
  constexpr int kThisThread = 1;
  constexpr unsigned kBestEffortLowest = (2U << 13U) | 7U;
  syscall(SYS_ioprio_set, kThisThread, 0, kBestEffortLowest);
}

void stop_preempting() {
  const sched_param none{};
  // Whoever has started the daemon under another policy has a reason.
  if (sched_getscheduler(0) == SCHED_OTHER) sched_setscheduler(0, SCHED_BATCH, &none);
}

}  // namespace augurfs
