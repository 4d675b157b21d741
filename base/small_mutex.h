#pragma once

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>

#include "base/mutex.h"

namespace augurfs {

// A tenth of the size of a Mutex, for what there are a million of. No Condition can wait with it.
class THREAD_SAFETY(capability("mutex")) SmallMutex {
 public:
  void lock() ACQUIRE() {
    if (int expected = kFree; state_.compare_exchange_strong(expected, kHeld)) return;
    while (state_.exchange(kAwaited) != kFree) futex(FUTEX_WAIT_PRIVATE, kAwaited);
  }
  void unlock() RELEASE() {
    if (state_.exchange(kFree) == kAwaited) futex(FUTEX_WAKE_PRIVATE, 1);
  }

 private:
  static constexpr int kFree = 0;
  static constexpr int kHeld = 1;
  static constexpr int kAwaited = 2;

  void futex(int operation, int value) {
    const int saved = errno;
    syscall(SYS_futex, &state_, operation, value, nullptr);
    errno = saved;
  }

  std::atomic<int> state_ = kFree;
};

}  // namespace augurfs
