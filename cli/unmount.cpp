#include <fcntl.h>
#include <fmt/core.h>
#include <poll.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <csignal>
#include <thread>

#include "base/text.h"
#include "cli/client.h"
#include "cli/commands.h"
#include "cli/config.h"
#include "cli/mount_paths.h"
#include "cli/own_process.h"
#include "cli/source_command.h"
#include "fs/advice.h"
#include "fs/unmounting.h"
#include "layout/cold/names.h"
#include "layout/cold/notes.h"
#include "layout/nursery.h"

namespace augurfs::cli {
namespace {

// A daemon whose filesystem is gone stops answering at once, and may then take a while to save.
constexpr auto kTimeToStopAnswering = 3s;
// The supervisor holds the source too, and stays on if the daemon dies while it saves.
constexpr auto kLongestRecovery = 25s;

bool wait_for_exit(const Fd& daemon, int milliseconds) {
  pollfd watched{daemon.get(), POLLIN, 0};
  return TEMP_FAILURE_RETRY(poll(&watched, 1, milliseconds)) > 0;
}

Result<Fd> watch_supervisor(const Json& status, const Fd& daemon) {
  // The daemon's numbers may be those of another pid namespace.
  const std::string seen =
      TRY(read_file(AT_FDCWD, fmt::format("/proc/self/fdinfo/{}", daemon.get()), 4 * kKiB));
  if (number_after(seen, "Pid:") != status.value("pid", uint64_t{0})) return fail(ESRCH);
  const Json pid = status.value(Json::json_pointer("/supervisor/pid"), Json());
  return pid.is_number() ? own(syscall(SYS_pidfd_open, pid.get<pid_t>(), 0)) : fail(ESRCH);
}

void tell_of_cold_files(const Json& status, const std::string& source) {
  if (const auto count = status.value(Json::json_pointer("/cold/files"), int64_t{0}); count > 0) {
    fmt::print(stderr,
               "augurfs: note: {} cold files stay stored as NAME{}; augurfs restore {} makes them plain\n",
               count, kColdSuffix, source_arguments(source, status.value("state", "")));
  }
}

// Files that were born hot and are still in the state folder would be missing from the source until its next
// mount. `state` is empty if the daemon could not be asked for it.
Status finish_moves(const std::string& source, const std::string& state) {
  MountOptions options;
  options.source = source;
  options.state = state;
  if (const Status read = state.empty() ? apply_config(options) : Status(); !read)
    fmt::print(stderr, "augurfs: warning: {}\n", printable(read.error().text()));
  const auto folder = open_at(AT_FDCWD, with_places_resolved(options).state, O_RDONLY | O_DIRECTORY);
  if (!folder && state.empty() && folder.error().code == ENOENT) {
    fmt::print(stderr,
               "augurfs: warning: the daemon had died; mount again, or run augurfs check --repair with the "
               "same --state, to recover the newest files\n");
  }
  const auto st = folder ? stat_of(folder->get()) : fail(ENOENT);
  if (!st || st->st_uid != geteuid() ||
      (!Nursery::holds_files(folder->get()) && !SwapNote::any_left(folder->get())))
    return {};
  return run_source_command_here(options, {"recover", Json::object()}).map([](const Json& /*report*/) {});
}

}  // namespace

Status unmount(const std::string& directory) {
  const MountedPath where = TRY(find_mounted(directory));
  const std::string& mountpoint = where.mount.mountpoint;
  if (where.relative != where.mount.root)
    return fail(EINVAL, directory + " is not a mountpoint; unmount " + mountpoint);
  if (mount_on(mountpoint).value_or(where.mount).id != where.mount.id)
    return fail(EBUSY, "another mount covers the one on " + mountpoint + "; unmount that first");
  // A mount whose daemon has died, or is another user's, can be unmounted all the same.
  const auto client = Client::of(mountpoint);
  const Status let_go = client && program_lies_in(mountpoint) ? restart_from_memory() : Status();
  const Result<Fd> daemon = client ? client->watch() : fail(ESRCH);
  const auto status = client ? client->ask("status") : fail(ESRCH);
  const std::string state = status ? status->value("state", "") : "";
  const std::string source = status ? status->value("source", where.mount.source) : source_of(where.mount);

  const Result<Fd> supervisor = status && daemon ? watch_supervisor(*status, *daemon) : fail(ESRCH);
  // Whoever is still in a dead mount has nothing to lose.
  const Unmounting how = !client && is_stale(mountpoint) ? Unmounting::even_if_busy : Unmounting::unless_busy;

  TRY(check(chdir("/")));
  if (const Status unmounted = unmount_directory(mountpoint, how); !unmounted) {
    if (unmounted.error().code != EBUSY)
      return explain(unmounted.error(), "cannot unmount " + mountpoint,
                     "run this as the user who mounted it");
    if (!let_go)
      return fail(EBUSY, mountpoint + " is busy, as this program lies in it; run fusermount3 -u " +
                             shell_word(mountpoint));
    return fail(
        EBUSY, mountpoint +
                   " is busy; close the files and leave the directories in it (fuser -m lists who is there)");
  }
  if (!client) return finish_moves(source, state);

  const Clock::time_point deadline = Clock::now() + kTimeToStopAnswering;
  while (client->answers()) {
    if (Clock::now() > deadline) {
      return fail(EBUSY, mountpoint +
                             " is unmounted here, but its daemon still serves a bind mount or another mount "
                             "namespace; unmount it there too");
    }
    std::this_thread::sleep_for(2ms);
  }
  // One that is stopped would keep the state locked.
  if (supervisor) syscall(SYS_pidfd_send_signal, supervisor->get(), SIGCONT, nullptr, 0);
  if (daemon) wait_for_exit(*daemon, -1);
  if (supervisor && !wait_for_exit(*supervisor, kLongestRecovery / 1ms)) {
    return fail(
        EBUSY,
        mountpoint +
            " is unmounted, but its supervisor still holds the state; wait for augur-supervise to end");
  }
  if (status) tell_of_cold_files(*status, source);
  return finish_moves(source, state);
}

Status unmount_if_stale(const std::string& directory) {
  return is_stale(resolve_path(directory)) ? unmount(directory) : Status();
}

}  // namespace augurfs::cli
