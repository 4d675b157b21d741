#pragma once

#include <poll.h>
#include <sys/eventfd.h>

#include <array>

#include "base/fd.h"

namespace augurfs {

// A flag that threads can wait for beside a descriptor. Once raised it stays raised.
class StopSignal {
 public:
  static Result<StopSignal> make() { return StopSignal(TRY(own(eventfd(0, EFD_CLOEXEC)))); }

  void raise() const { eventfd_write(fd_.get(), 1); }

  // Waits until `other` is readable or has failed. False if the signal is raised.
  [[nodiscard]] bool wait_beside(int other) const {
    std::array<pollfd, 2> watched{{{fd_.get(), POLLIN, 0}, {other, POLLIN, 0}}};
    while (poll(watched.data(), watched.size(), -1) < 0 && errno == EINTR) {
    }
    return watched[0].revents == 0;
  }

 private:
  explicit StopSignal(Fd fd) : fd_(std::move(fd)) {}

  Fd fd_;
};

}  // namespace augurfs
