#include "fs/signals.h"

#include <sys/signalfd.h>
#include <unistd.h>

#include <csignal>

namespace augurfs {

Result<Fd> receive_signals(std::initializer_list<int> signals) {
  sigset_t set;
  sigemptyset(&set);
  for (const int signal : signals) sigaddset(&set, signal);
  pthread_sigmask(SIG_BLOCK, &set, nullptr);
  return own(signalfd(-1, &set, SFD_CLOEXEC | SFD_NONBLOCK));
}

std::optional<int> take_signal(const Fd& signals) {
  signalfd_siginfo info{};
  return read(signals.get(), &info, sizeof info) > 0 ? std::optional(static_cast<int>(info.ssi_signo))
                                                     : std::nullopt;
}

}  // namespace augurfs
