#include <fmt/core.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <climits>

#include "base/codec.h"
#include "base/directory.h"
#include "base/text.h"
#include "base/thread.h"
#include "cache/memory.h"
#include "cli/commands.h"
#include "cli/errand.h"
#include "fs/control_socket.h"
#include "fs/daemon.h"

namespace augurfs::cli {
namespace {

void warn_of_lock_limit(const MountOptions& options) {
  if (const auto shortfall =
          lock_shortfall(options.cache_size ? *options.cache_size : default_cache_size())) {
    fmt::print(stderr, "augurfs: warning: {}\n", *shortfall);
  }
}

// Whoever started us may wait for a pipe to close, or hold a directory that is to be unmounted.
Status let_go_of_inherited(int kept) {
  const Fd null = TRY(open_at(AT_FDCWD, "/dev/null", O_RDWR));
  for (const int standard : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO})
    TRY(check(dup2(null.get(), standard)));
  const std::vector<std::string> open_ones =
      TRY(list_names(TRY(open_at(AT_FDCWD, "/proc/self/fd", O_PATH)).get()));
  for (const std::string& name : open_ones) {
    const int fd = static_cast<int>(number_after(name, ""));
    if (fd > STDERR_FILENO && fd != kept && fd != null.get()) close(fd);
  }
  return {};
}

// In the child. It tells its parent an errno, 0 if it is serving, and a message.
[[noreturn]] void become_daemon(const MountOptions& options, Fd parent) {
  const auto tell_parent = [&](const Error& outcome) {
    Encoder out;
    out.number(static_cast<uint64_t>(outcome.code));
    out.text(outcome.code != 0 ? outcome.text().substr(0, PIPE_BUF - 16) : "");
    if (parent) std::ignore = write_all(parent.get(), out.bytes());
    parent = Fd();
  };
  setsid();
  const Status status = guarded([&]() -> Status {
    TRY(let_go_of_inherited(parent.get()));
    return run_daemon(options, [&] { tell_parent({}); });
  });
  if (!status) tell_parent(status.error());
  std::exit(status ? EXIT_SUCCESS : EXIT_FAILURE);  // NOLINT(concurrency-mt-unsafe): all threads have ended.
}

Status start_daemon(const MountOptions& options) {
  std::array<int, 2> ends{};
  TRY(check(pipe2(ends.data(), O_CLOEXEC)));
  Fd from_child(ends[0]);
  Fd to_parent(ends[1]);
  const pid_t child = fork();
  TRY(explain(check(child), "cannot start the daemon"));
  if (child == 0) {
    from_child = Fd();
    become_daemon(options, std::move(to_parent));
  }
  to_parent = Fd();

  // One write of up to PIPE_BUF bytes arrives whole.
  std::array<char, PIPE_BUF> bytes{};
  const ssize_t count = TEMP_FAILURE_RETRY(read(from_child.get(), bytes.data(), bytes.size()));
  Decoder in({bytes.data(), static_cast<size_t>(std::max<ssize_t>(count, 0))});
  const auto code = static_cast<int>(in.number());
  const std::string message(in.text());
  if (in.ok() && code == 0) {
    TRY(explain(control_address_of(options.mountpoint), "the mount does not answer",
                "run with --foreground to see why"));
    return {};
  }
  waitpid(child, nullptr, 0);
  return in.ok() ? fail(code, message)
                 : fail(EIO, "the daemon ended while starting; run with --foreground to see why");
}

}  // namespace

Status mount(MountOptions options) {
  options = with_places_resolved(std::move(options));
  if (options.foreground) return run_daemon(options, [&] { warn_of_lock_limit(options); });
  TRY(start_daemon(options));
  warn_of_lock_limit(options);
  return {};
}

}  // namespace augurfs::cli
