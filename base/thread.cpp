#include "base/thread.h"

#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <system_error>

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

void lower_io_priority() {
  constexpr int kThisThread = 1;
  constexpr unsigned kBestEffortLowest = (2U << 13U) | 7U;
  syscall(SYS_ioprio_set, kThisThread, 0, kBestEffortLowest);
}

}  // namespace augurfs
