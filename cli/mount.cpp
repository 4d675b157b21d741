#include <fmt/core.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/directory.h"
#include "base/text.h"
#include "cache/memory.h"
#include "cli/commands.h"
#include "cli/mount_paths.h"
#include "fs/control_socket.h"
#include "fs/supervisor/child.h"
#include "fs/supervisor/supervisor.h"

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

Status start_detached(const MountOptions& options) {
  Child child = TRY(Child::start([&](Child::Parent& parent) -> Status {
    setsid();
    TRY(let_go_of_inherited(parent.fd()));
    return run_mount(options, [&] { parent.report({}); });
  }));
  std::optional<Status> report;
  bool ended = false;
  // The pipe does not close with the supervisor if its daemon lives on.
  while (!report && !ended) {
    pollfd watched{child.fd(), POLLIN, 0};
    poll(&watched, 1, 100);
    ended = child.reap().has_value();
    report = child.take_report();
  }
  if (report && *report) {
    TRY(explain(control_address_of(options.mountpoint), "the mount does not answer",
                "run with --foreground to see why"));
    return {};
  }
  if (!ended) waitpid(child.pid(), nullptr, 0);
  return report.value_or(fail(EIO, "the daemon ended while starting; run with --foreground to see why"));
}

// As sd_notify(3) describes.
void tell_service_manager(std::string_view message) {
  const char* path = secure_getenv("NOTIFY_SOCKET");
  sockaddr_un address{};
  address.sun_family = AF_UNIX;
  const size_t length =
      std::string_view(path != nullptr ? path : "").copy(address.sun_path, sizeof address.sun_path);
  const auto sender = length > 0 ? own(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0)) : fail(ENOENT);
  if (!sender) return;
  if (address.sun_path[0] == '@') address.sun_path[0] = '\0';
  sendto(sender->get(), message.data(), message.size(), MSG_NOSIGNAL,
         reinterpret_cast<const sockaddr*>(&address),
         static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + length));
}

}  // namespace

Status mount(MountOptions options) {
  options = TRY(with_places_for_mount(std::move(options)));
  if (options.foreground) {
    return run_mount(options, [&] {
      warn_of_lock_limit(options);
      tell_service_manager("READY=1");
    });
  }
  TRY(start_detached(options));
  warn_of_lock_limit(options);
  return {};
}

}  // namespace augurfs::cli
