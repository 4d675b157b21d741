#include "fs/handlers/set_id.h"

#include <fmt/core.h>
#include <sys/syscall.h>
#include <unistd.h>

namespace augurfs::handlers {
namespace {

bool has_set_id_bits(mode_t mode) { return !S_ISDIR(mode) && (mode & (S_ISUID | S_ISGID)) != 0; }

// It takes the bits away, and updates the change time.
Status change_no_owner(int fd) {
  return check(fchownat(fd, "", static_cast<uid_t>(-1), static_cast<gid_t>(-1), AT_EMPTY_PATH));
}

// Root may have given it up, or have it only in a namespace of its own.
bool is_root_with(const Request& request, unsigned capability) {
  const pid_t thread = request.caller.pid;
  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, thread};
  std::array<__user_cap_data_struct, 2> sets{};
  return request.caller.uid == 0 && thread != 0 && syscall(SYS_capget, &header, sets.data()) == 0 &&
         (sets[0].effective & CAP_TO_MASK(capability)) != 0 &&
         read_link(AT_FDCWD, fmt::format("/proc/{}/ns/user", thread)).value_or("") ==
             read_link(AT_FDCWD, "/proc/self/ns/user").value_or("");
}

// Without the group's right to execute, a member of the group leaves the set-group-id bit alone.
bool strips_anothers_bits(const Request& request, const Stat& st) {
  if (!has_set_id_bits(st.st_mode) || request.caller.uid == st.st_uid || is_root_with(request, CAP_FOWNER))
    return false;
  if ((st.st_mode & (S_ISUID | S_IXGRP)) != 0) return true;
  return request.caller.gid != st.st_gid && std::ranges::count(request.groups(), st.st_gid) == 0;
}

}  // namespace

Status check_right_to_strip(Request& request, const Place& place) {
  if (!strips_anothers_bits(request, place.st)) return {};
  const auto writes = [](const OpenFilePtr& file) { return (file->flags & O_ACCMODE) != O_RDONLY; };
  return std::ranges::any_of(request.fs.handles_of(place.node->key), writes) ? Status() : fail(EPERM);
}

Status set_nothing(Request& request, const Place& place) {
  TRY(check_right_to_strip(request, place));
  // The handle may be someone else's, so that is left to the write. One of root's is made with all its
  // rights.
  if (request.caller.uid != 0 && strips_anothers_bits(request, place.st)) return {};
  return change_no_owner(place.fd->get());
}

Status strip_before_truncation(Request& request, int fd) {
  const bool strips = request.caller.uid == 0 && has_set_id_bits(TRY(stat_of(fd)).st_mode) &&
                      !is_root_with(request, CAP_FSETID);
  return strips ? change_no_owner(fd) : Status();
}

void expire_set_id_bits(const Filesystem& fs, Node& node) {
  const Lock lock(node.mutex);
  if (has_set_id_bits(node.told_access.mode)) fs.kernel.expire_attributes(node.id);
}

}  // namespace augurfs::handlers
