#include "fs/preparations.h"

#include <sys/resource.h>
#include <unistd.h>

#include <csignal>

#include "base/heap.h"
#include "base/path.h"
#include "fs/mount_table.h"
#include "fs/services.h"
#include "fs/session.h"
#include "fs/signals.h"

namespace augurfs {
namespace {

Status check_places(const MountOptions& options) {
  for (const MountEntry& mount : TRY(read_mounts())) {
    if (mount.is_ours && mount.mountpoint == options.mountpoint)
      return fail(EBUSY, options.mountpoint + " is already mounted; run augurfs unmount on it first");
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

Status take_over_process() {
  umask(0);
  TRY(check(chdir("/")));
  // Each writer's own limit on file size has been applied to it by the kernel.
  for (const auto resource : {RLIMIT_NOFILE, RLIMIT_MEMLOCK, RLIMIT_FSIZE}) {
    rlimit limit{};
    TRY(check(getrlimit(resource, &limit)));
    limit.rlim_cur = limit.rlim_max;
    setrlimit(resource, &limit);
  }
  tune_heap();
  for (const int ignored : {SIGPIPE, SIGXFSZ, SIGUSR1, SIGUSR2}) std::ignore = std::signal(ignored, SIG_IGN);
  TRY(receive_signals({SIGINT, SIGTERM, SIGHUP}));
  return {};
}

}  // namespace

Result<Folders> Folders::open(const MountOptions& options) {
  Source source = TRY(explain(Source::open(options.source, options.shared), "cannot use " + options.source));
  if (source.shared && options.compress_after)
    return fail(EINVAL,
                "a shared source is never compressed; leave out --compress-after, and in a config file put "
                "it under the headings of other sources");
  StateFolder state = TRY(StateFolder::open(options.state));
  TRY(hide_state(source, state));
  return Folders{std::move(source), std::move(state)};
}

Result<Folders> prepare_to_mount(const MountOptions& options) {
  TRY(Session::check_usable(options.fuse_options));
  TRY(check_places(options));
  Folders folders = TRY(Folders::open(options));
  folders.state.read_ahead();
  TRY(Services::check_versions(folders.state));
  TRY(take_over_process());
  return folders;
}

}  // namespace augurfs
