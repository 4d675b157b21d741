#include "fs/daemon.h"

#include <absl/cleanup/cleanup.h>
#include <sched.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include <csignal>

#include "base/log.h"
#include "base/path.h"
#include "fs/control_commands.h"
#include "fs/mount_table.h"
#include "fs/request_loop.h"
#include "fs/services.h"
#include "fs/session.h"

namespace augurfs {
namespace {

Status check_places(const MountOptions& options) {
  for (const MountEntry& mount : TRY(read_mounts())) {
    if (!mount.is_ours || mount.mountpoint != options.mountpoint) continue;
    const bool alive = control_address_of(mount.mountpoint).has_value();
    return fail(EBUSY, options.mountpoint +
                           (alive ? " is already mounted" : " holds a mount that does not answer") +
                           "; run augurfs unmount on it first");
  }
  for (const std::string& path : {options.source, options.mountpoint}) {
    TRY(explain(open_at(AT_FDCWD, path, O_PATH | O_DIRECTORY), "cannot use " + path,
                "give a directory that exists"));
  }
  if (options.mountpoint != options.source && relative_to(options.source, options.mountpoint)) {
    return fail(
        EINVAL,
        "the mountpoint lies inside the source; choose one outside it, or mount the source over itself");
  }
  if (relative_to(options.state, options.source)) {
    return fail(EINVAL, "the state folder would hold the source; give a folder of its own with --state");
  }
  return {};
}

Status hide_state(Source& source, const StateFolder& state) {
  const auto inside = relative_to(source.path, state.path());
  if (!inside) return {};
  source.hidden = {InodeKey::of(TRY(stat_at(state.fd(), ".."))), std::string(base_name(*inside)),
                   std::string(*inside)};
  return {};
}

Result<Fd> take_over_process() {
  umask(0);
  TRY(check(chdir("/")));
  // Each writer's own limit on file size has been applied to it by the kernel.
  for (const auto resource : {RLIMIT_NOFILE, RLIMIT_MEMLOCK, RLIMIT_FSIZE}) {
    rlimit limit{};
    TRY(check(getrlimit(resource, &limit)));
    limit.rlim_cur = limit.rlim_max;
    setrlimit(resource, &limit);
  }
  for (const int ignored : {SIGPIPE, SIGXFSZ}) std::ignore = std::signal(ignored, SIG_IGN);

  sigset_t endings;
  sigemptyset(&endings);
  for (const int ending : {SIGINT, SIGTERM, SIGHUP}) sigaddset(&endings, ending);
  pthread_sigmask(SIG_BLOCK, &endings, nullptr);
  return own(signalfd(-1, &endings, SFD_CLOEXEC));
}

// On one core, polling would only keep the caller from running.
Clock::duration poll_time(const MountOptions& options) {
  cpu_set_t cores;
  return sched_getaffinity(0, sizeof cores, &cores) == 0 && CPU_COUNT(&cores) < 2 ? 0us : options.poll_time;
}

Status serve(const MountOptions& options, Source& source, const StateFolder& state,
             const std::function<void()>& on_ready) {
  TRY(hide_state(source, state));
  const Fd signals = TRY(take_over_process());
  const std::unique_ptr<Services> services = TRY(Services::make(options, source, state));
  Filesystem& filesystem = services->filesystem;
  const StopSignal ended = TRY(StopSignal::make());
  ControlServer listener = TRY(explain(ControlServer::listen(), "cannot open the control socket"));
  filesystem.control_address = listener.address();

  const Session session = TRY(Session::mount(filesystem, options.mountpoint, options.fuse_options));
  if (!options.foreground) log_to_directory(state.fd());
  TRY(services->learner->start());
  if (const Status recovered = services->recover(); !recovered) log_warning(recovered.error().text());
  services->keeper.open();
  TRY(services->foresight.start());
  TRY(filesystem.births.start());
  TRY(filesystem.cold_keeper.start());
  TRY(services->keeper.start());
  if (const Status leasing = filesystem.leases.start(); !leasing) {
    log_warning("cannot watch the source, so warm lookups will be slower: " + leasing.error().text());
  }
  // Files must be in the source by the time that it shows again.
  const absl::Cleanup settle_newborns = [&] { filesystem.births.stop(); };
  RequestLoop loop(session.get(), poll_time(options), ended);
  TRY(loop.start());
  // These may wait for a request, so they have to stop before the loop does.
  const absl::Cleanup stop_notices = [&] {
    filesystem.leases.stop();
    filesystem.stop_dropping_pages();
  };
  ControlServer control = std::move(listener);
  TRY(control.start([&](std::string_view request) { return run_control_command(*services, request); }));
  const absl::Cleanup interrupt_commands = [&] {
    filesystem.cold_keeper.stop();
    services->keeper.stop();
  };
  on_ready();

  if (ended.wait_beside(signals.get())) {
    log_info("ending on a signal");
    // What has been written to a mapping is still in the kernel, and would go with the connection.
    for (const OpenFilePtr& file : filesystem.open_files.all()) {
      if (file->may_be_mapped_for_writing) filesystem.kernel.drop_pages(file->node->id);
    }
  }
  return {};
}

}  // namespace

Status run_daemon(const MountOptions& options, const std::function<void()>& on_ready) {
  log_to_standard_error();
  TRY(Session::check_usable(options.fuse_options));
  TRY(check_places(options));
  Source source = TRY(explain(Source::open(options.source, options.shared), "cannot use " + options.source));
  if (source.shared && options.compress_after)
    return fail(EINVAL, "a shared source is never compressed; leave out --compress-after");
  const StateFolder state = TRY(StateFolder::open(options.state));
  Status status = serve(options, source, state, on_ready);
  log_to_standard_error();
  if (!status) state.undo();
  return status;
}

Result<ControlMessage> run_unmounted(MountOptions options, std::string_view request) {
  log_to_standard_error();
  Source source = TRY(explain(Source::open(options.source, options.shared), "cannot use " + options.source));
  const StateFolder state = TRY(StateFolder::open(options.state));
  TRY(hide_state(source, state));
  options.predictor = "none";  // It loads what any predictor has saved, and saves nothing.
  if (const Bytes present = RegionFile::present_size(state.fd());
      !options.hot_size && present >= RegionFile::kSmallest)
    options.hot_size = present;
  const std::unique_ptr<Services> services = TRY(Services::make(options, source, state));
  return run_control_command(*services, request);
}

}  // namespace augurfs
