#include "fs/connection.h"

#include <linux/fuse.h>
#include <poll.h>
#include <sys/mount.h>
#include <unistd.h>

#include <future>

#include "base/units.h"
#include "fs/session.h"
#include "fs/supervisor/repeats.h"
#include "fs/unmounting.h"

namespace augurfs {
namespace {

// FUSE_NOTIFY_RESEND, which older headers lack.
constexpr int kResend = 7;
constexpr size_t kLargestRequest = 2 * kMiB;
constexpr auto kLongestFarewell = 200ms;
// A caller in the middle of a path comes back with its next step within this many milliseconds.
constexpr int kNextStep = 20;

short events_of(int fd, int milliseconds = 0) {
  pollfd watched{fd, POLLIN, 0};
  return poll(&watched, 1, milliseconds) > 0 ? watched.revents : short{0};
}

Status send_header(int device, uint64_t unique, int code) {
  const fuse_out_header header{sizeof header, code, unique};
  return check(write(device, &header, sizeof header));
}

}  // namespace

void refuse_request(int device, uint64_t unique, int error) {
  std::ignore = send_header(device, unique, -error);
}

Result<Connection> Connection::mount(const Source& source, const std::string& mountpoint,
                                     const std::vector<std::string>& options) {
  Connection connection;
  connection.device_ = TRY(Session::mount(source, mountpoint, options));
  fcntl(connection.fd(), F_SETFL, fcntl(connection.fd(), F_GETFL) | O_NONBLOCK);
  connection.entry_ = mount_on(mountpoint).value_or(MountEntry());
  return connection;
}

bool Connection::has_requests() const { return events_of(fd()) == POLLIN; }

bool Connection::is_over() const { return !device_ || (events_of(fd()) & POLLERR) != 0; }

Result<std::string> Connection::place() const {
  for (const MountEntry& mount : TRY(read_mounts())) {
    if (mount.id != entry_.id || mount.device != entry_.device || !mount.is_ours) continue;
    if (mount_on(mount.mountpoint).value_or(mount).id != mount.id)
      return fail(EBUSY, "another mount covers it");
    // Once it is over, its numbers may have gone to another mount.
    if (!is_over() || is_stale(mount.mountpoint)) return mount.mountpoint;
  }
  return fail(ENOENT, "it has been unmounted");
}

Status Connection::resend() const { return send_header(fd(), 0, kResend); }

// After ESTALE the kernel walks the whole path again.
void Connection::turn_callers_away() const {
  std::ignore = resend();
  std::vector<uint64_t> request(kLargestRequest / sizeof(uint64_t));
  const Clock::time_point deadline = Clock::now() + kLongestFarewell;
  while (Clock::now() < deadline && events_of(fd(), kNextStep) == POLLIN &&
         read(fd(), request.data(), kLargestRequest) > 0) {
    const auto& header = *reinterpret_cast<const fuse_in_header*>(request.data());
    refuse_request(fd(), header.unique, repeat_of(header) == Repeat::unsafe ? EIO : ESTALE);
  }
}

Status Connection::end(const std::function<void(const std::string& place)>& replace) {
  const Result<std::string> shown = place();
  std::future<Status> detaching = std::async(std::launch::async, [&] {
    return shown.and_then(
        [](const std::string& path) { return unmount_directory(path, Unmounting::even_if_busy); });
  });
  const auto hang_up = [&] {
    if (!is_over()) turn_callers_away();
    device_ = Fd();
  };
  // The last user of a mount to go may have to be answered.
  if (detaching.wait_for(kLongestFarewell) != std::future_status::ready) hang_up();
  Status detached = detaching.get();
  if (detached && replace) replace(*shown);
  hang_up();
  if (!shown && shown.error().code == ENOENT && !replace) return {};
  return explain(std::move(detached), "cannot unmount " + entry_.mountpoint, "run augurfs unmount on it");
}

void Connection::abort() const {
  if (is_over()) return;
  const auto control =
      open_at(AT_FDCWD, "/sys/fs/fuse/connections/" + std::to_string(entry_.device) + "/abort", O_WRONLY);
  if (control) {
    std::ignore = write_all(control->get(), "1");
  } else if (const auto shown = place()) {
    umount2(shown->c_str(), MNT_FORCE | UMOUNT_NOFOLLOW);
  }
}

}  // namespace augurfs
