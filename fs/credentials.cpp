#include "fs/credentials.h"

#include <sys/fsuid.h>
#include <sys/syscall.h>
#include <unistd.h>

namespace augurfs {
namespace {

Status capabilities(long call, __user_cap_data_struct* sets) {
  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
  return check(syscall(call, &header, sets));
}

// The C library's setgroups() changes every thread.
Status set_thread_groups(const std::vector<gid_t>& groups) {
#ifdef SYS_setgroups32
  return check(syscall(SYS_setgroups32, groups.size(), groups.data()));
#else
  return check(syscall(SYS_setgroups, groups.size(), groups.data()));
#endif
}

}  // namespace

Result<ActingAs> ActingAs::user(uid_t uid, gid_t gid, const std::optional<std::vector<gid_t>>& groups) {
  Saved saved{geteuid(), getegid(), {}, {}};
  TRY(capabilities(SYS_capget, saved.capabilities.data()));
  if (groups) {
    saved.groups.emplace(static_cast<size_t>(getgroups(0, nullptr)));
    TRY(check(getgroups(static_cast<int>(saved.groups->size()), saved.groups->data())));
    TRY(set_thread_groups(*groups));
  }
  Capabilities lent = saved.capabilities;
  ActingAs acting;
  acting.saved_ = std::move(saved);

  // These report no failure, and return the previous id.
  setfsgid(gid);
  setfsuid(uid);
  if (static_cast<gid_t>(setfsgid(gid)) != gid || static_cast<uid_t>(setfsuid(uid)) != uid)
    return fail(EPERM);
  if (uid != 0) lent[0].effective &= ~(CAP_TO_MASK(CAP_FSETID) | CAP_TO_MASK(CAP_SYS_RESOURCE));
  TRY(capabilities(SYS_capset, lent.data()));
  return acting;
}

ActingAs::~ActingAs() {
  if (!saved_) return;
  setfsuid(saved_->uid);
  setfsgid(saved_->gid);
  // Carrying on under another user's identity would be worse than stopping.
  if (!capabilities(SYS_capset, saved_->capabilities.data())) std::abort();
  if (saved_->groups && !set_thread_groups(*saved_->groups)) std::abort();
}

}  // namespace augurfs
