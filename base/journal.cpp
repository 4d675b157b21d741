#include "base/journal.h"

#include <fmt/core.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <cstdlib>

#include "base/path.h"
#include "base/text.h"

namespace augurfs {

Result<Journal> Journal::open(std::string_view mountpoint) {
  const char* other = secure_getenv("AUGURFS_JOURNAL");
  const std::string_view path = other != nullptr ? other : "/run/systemd/journal/socket";
  Journal journal;
  journal.folder_ = TRY(open_at(AT_FDCWD, std::string(parent_of(path)), O_PATH | O_DIRECTORY));
  journal.name_ = base_name(path);
  journal.socket_ = TRY(own(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0)));
  journal.fields_ = fmt::format("SYSLOG_IDENTIFIER=augurfs\nAUGURFS_MOUNTPOINT={}\n", printable(mountpoint));
  return journal;
}

Status Journal::send(Priority priority, std::string_view message) const {
  const std::string path = join(proc_path(folder_.get()), name_);
  sockaddr_un address{};
  address.sun_family = AF_UNIX;
  if (path.size() >= sizeof address.sun_path) return fail(ENAMETOOLONG);
  path.copy(address.sun_path, path.size());
  const std::string entry =
      fmt::format("PRIORITY={}\n{}MESSAGE={}\n", static_cast<int>(priority), fields_, message);
  return check(sendto(socket_.get(), entry.data(), entry.size(), MSG_NOSIGNAL,
                      reinterpret_cast<const sockaddr*>(&address), sizeof address));
}

}  // namespace augurfs
