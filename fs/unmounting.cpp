#include "fs/unmounting.h"

#include <spawn.h>
#include <sys/mount.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>

#include "base/fd.h"
#include "fs/control_socket.h"
#include "fs/mount_table.h"
#include "fs/stderr_capture.h"

namespace augurfs {
namespace {

// The search path may lead through the very mount that no longer answers.
std::string fusermount_program() {
  for (const char* path : {"/usr/bin/fusermount3", "/bin/fusermount3", "/usr/local/bin/fusermount3"}) {
    if (access(path, X_OK) == 0) return path;
  }
  return "fusermount3";
}

Status run_fusermount(const std::string& mountpoint, Unmounting how) {
  const StderrCapture captured;
  std::array<std::string, 4> words{fusermount_program(), how == Unmounting::even_if_busy ? "-uz" : "-u", "--",
                                   mountpoint};
  const std::array<char*, 5> arguments{words[0].data(), words[1].data(), words[2].data(), words[3].data(),
                                       nullptr};
  pid_t child = 0;
  const int error = posix_spawnp(&child, arguments[0], nullptr, nullptr, arguments.data(), environ);
  if (error != 0) return explain(Error{error, {}}, "cannot run fusermount3");

  int status = 0;
  TRY(check(TEMP_FAILURE_RETRY(waitpid(child, &status, 0))));
  if (status == 0) return {};
  const std::string reason = captured.first_line();
  return fail(reason.find("resource busy") != std::string::npos ? EBUSY : EPERM, reason);
}

}  // namespace

bool is_stale(const std::string& mountpoint) {
  const std::optional<MountEntry> mount = mount_on(mountpoint);
  if (!mount || !mount->is_ours) return false;
  const auto address = control_address_of(mountpoint);
  return !address && (address.error().code == ENOTCONN || address.error().code == ECONNABORTED);
}

Status unmount_directory(const std::string& mountpoint, Unmounting how) {
  const int flags = UMOUNT_NOFOLLOW | (how == Unmounting::even_if_busy ? MNT_DETACH : 0);
  const Status status = check(umount2(mountpoint.c_str(), flags));
  return !status && status.error().code == EPERM ? run_fusermount(mountpoint, how) : status;
}

Status clear_stale_mount(const std::string& mountpoint) {
  while (is_stale(mountpoint)) {
    TRY(explain(unmount_directory(mountpoint, Unmounting::even_if_busy),
                "cannot clear the dead mount on " + mountpoint, "unmount it as the user who mounted it"));
  }
  return {};
}

}  // namespace augurfs
