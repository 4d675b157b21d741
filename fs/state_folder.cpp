#include "fs/state_folder.h"

#include <sys/file.h>
#include <unistd.h>

#include <filesystem>
#include <thread>

#include "base/path.h"
#include "base/units.h"

namespace augurfs {
namespace {

// A daemon that was unmounted by umount may still be saving.
Status lock_folder(int fd) {
  const Clock::time_point deadline = Clock::now() + 2s;
  while (flock(fd, LOCK_EX | LOCK_NB) != 0) {
    if (errno != EWOULDBLOCK) return fail_errno();
    if (Clock::now() > deadline) return fail(EBUSY, "another augurfs is using it");
    std::this_thread::sleep_for(10ms);
  }
  return {};
}

}  // namespace

Result<StateFolder> StateFolder::open(const std::string& path) {
  const auto refuse = [&](const Error& error) {
    return explain(
        error, "cannot use the state folder " + path,
        error.code == EBUSY ? "unmount that one, or give another --state" : "give another with --state");
  };
  StateFolder state;
  state.path_ = path;
  std::error_code ignored;
  std::filesystem::create_directories(parent_of(path), ignored);
  state.made_ = mkdir(path.c_str(), 0700) == 0;
  if (!state.made_ && errno != EEXIST) return refuse({errno, {}});

  auto fd = open_at(AT_FDCWD, path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
  if (!fd) return refuse(fd.error());
  state.fd_ = std::move(*fd);
  const Stat st = TRY(stat_of(state.fd()));
  if (st.st_uid != geteuid() && !state.made_) return refuse({EPERM, "it belongs to another user"});
  if (const Status locked = lock_folder(state.fd()); !locked) return refuse(locked.error());
  // Not every filesystem has modes.
  if ((st.st_mode & 077U) != 0) fchmod(state.fd(), 0700);
  return state;
}

void StateFolder::undo() const {
  if (made_) rmdir(path_.c_str());
}

}  // namespace augurfs
