#include "fs/state_folder.h"

#include <absl/cleanup/cleanup.h>
#include <sys/file.h>
#include <unistd.h>

#include <filesystem>
#include <thread>

#include "base/directory.h"
#include "base/log.h"
#include "base/path.h"
#include "base/text.h"
#include "base/units.h"

namespace augurfs {
namespace {

constexpr mode_t kWritableByOthers = S_IWGRP | S_IWOTH;
constexpr int kMostLinksFollowed = 40;

bool is_trusted(uid_t owner) { return owner == 0 || owner == geteuid(); }

// Whether another user can give one of our entries in the directory another name.
bool others_can_rename_in(const Stat& directory) {
  return !is_trusted(directory.st_uid) ||
         ((directory.st_mode & kWritableByOthers) != 0 && (directory.st_mode & S_ISVTX) == 0);
}

// Nothing unless the path is a symbolic link that only we or root can have made. A group that may write our
// directory is often one of our own, and could only move such links about.
std::optional<std::string> trusted_link(const std::string& path) {
  const auto link = stat_at(AT_FDCWD, path);
  if (!link || !S_ISLNK(link->st_mode) || !is_trusted(link->st_uid)) return std::nullopt;
  const auto directory = stat_at(AT_FDCWD, std::string(parent_of(path)));
  const auto target = directory && is_trusted(directory->st_uid) ? read_link(AT_FDCWD, path) : fail(EPERM);
  return target ? std::optional(*target) : std::nullopt;
}

std::string resolve_from(std::string resolved, std::string_view path, bool follow_last, int& links) {
  if (path.starts_with('/')) resolved = "/";
  const std::vector<std::string_view> names = split(path, '/');
  for (const std::string_view& name : names) {
    if (name == ".") continue;
    std::string next = name == ".." ? std::string(parent_of(resolved)) : join(resolved, name);
    const bool follows = name != ".." && (follow_last || &name != &names.back());
    const auto target = follows && links < kMostLinksFollowed ? trusted_link(next) : std::nullopt;
    resolved = target ? resolve_from(resolved, *target, true, ++links) : std::move(next);
  }
  return resolved;
}

Result<Fd> open_real_directory(int parent, const std::string& name, int flags, const std::string& if_link) {
  auto fd = open_at(parent, name, flags | O_DIRECTORY | O_NOFOLLOW);
  const auto st = fd ? fail(0) : stat_at(parent, name);
  return st && S_ISLNK(st->st_mode) ? fail(ELOOP, if_link) : std::move(fd);
}

Result<Fd> make_parents(std::string_view path) {
  Fd directory = TRY(open_at(AT_FDCWD, "/", O_PATH | O_DIRECTORY));
  for (const std::string_view part : split(parent_of(path), '/')) {
    const std::string name(part);
    if (!stat_at(directory.get(), name) && mkdirat(directory.get(), name.c_str(), 0755) != 0 &&
        errno != EEXIST)
      return fail_errno();
    directory =
        TRY(open_real_directory(directory.get(), name, O_PATH,
                                printable(name) + " is a symbolic link that another user may have made"));
  }
  return directory;
}

// Some filesystems give all that we make another owner: FAT, sshfs, and NFS where it squashes root.
bool gives_our_files_to(int folder, uid_t owner) {
  constexpr const char* kProbe = "owner.new";
  const auto probe = open_at(folder, kProbe, O_WRONLY | O_CREAT | O_EXCL, 0600);
  if (!probe) return false;
  const auto st = stat_of(probe->get());
  unlinkat(folder, kProbe, 0);
  return st && st->st_uid == owner;
}

// Closes the folder to others, and then makes sure that they have left nothing in it.
Status make_private(int folder, const Stat& before, const Stat& parent) {
  const bool was_open = (before.st_mode & (S_IRWXG | S_IRWXO)) != 0;
  if (was_open) fchmod(folder, 0700);
  // Or the next try would take what this one has not passed.
  absl::Cleanup reopen_folder = [&] {
    if (was_open) fchmod(folder, before.st_mode & ALLPERMS);
  };
  // Not every filesystem has modes.
  const bool closed_now = was_open && (TRY(stat_of(folder)).st_mode & (S_IRWXG | S_IRWXO)) == 0;
  for (const std::string& name : TRY(list_names(folder))) {
    const auto st = stat_at(folder, name);
    if (!st) continue;
    std::string fault;
    if (st->st_uid != before.st_uid && !is_trusted(st->st_uid)) {
      fault = printable(name) + " in it belongs to another user";
    } else if (closed_now && (before.st_mode & kWritableByOthers) != 0) {
      fault = "other users can write to it, and it is not empty; chmod 700 it if you trust what is in it";
    } else if (closed_now && others_can_rename_in(parent)) {
      fault =
          "it is neither private nor empty, and another user may have moved it there; chmod 700 it if you "
          "trust what is in it";
    } else {
      continue;
    }
    return fail(EPERM, fault);
  }
  std::move(reopen_folder).Cancel();
  return {};
}

// A removed folder: it is empty, nothing can be made in it, and it leaves nothing behind.
Result<Fd> open_stand_in() {
  std::error_code ignored;
  for (const std::string& parent :
       {std::string("/dev/shm"), std::filesystem::temp_directory_path(ignored).string()}) {
    std::string path = join(parent, "augurfs-XXXXXX");
    if (mkdtemp(path.data()) == nullptr) continue;
    auto fd = open_at(AT_FDCWD, path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
    if (rmdir(path.c_str()) == 0) return fd;
  }
  return fail_errno();
}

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

std::string resolve_state_path(const std::string& path) {
  std::error_code ignored;
  int links = 0;
  return resolve_from(path.starts_with('/') ? "/" : std::filesystem::current_path(ignored).string(), path,
                      false, links);
}

Status StateFolder::take() {
  Fd parent = TRY(make_parents(path_));
  const std::string name(base_name(path_));
  const bool made = mkdirat(parent.get(), name.c_str(), 0700) == 0;
  if (!made && errno != EEXIST) return fail_errno();
  fd_ = TRY(open_real_directory(parent.get(), name, O_RDONLY, "it is a symbolic link"));

  const Stat st = TRY(stat_of(fd()));
  const Stat above = TRY(stat_of(parent.get()));
  // Even one that we have just made may have been replaced since.
  if (st.st_uid != geteuid() && !(made && gives_our_files_to(fd(), st.st_uid)))
    return fail(EPERM, "it belongs to another user");
  TRY(make_private(fd(), st, above));
  TRY(lock_folder(fd()));
  if (made) made_in_ = std::move(parent);
  return {};
}

Result<StateFolder> StateFolder::open(const std::string& path) {
  StateFolder state;
  state.path_ = resolve_state_path(path);
  const Status taken = state.take();
  if (taken) return state;
  // People make room through the mount, so it has to come up on a full disk.
  const int cause = taken.error().code;
  const bool cannot_be_made = !state.fd_ && (cause == ENOSPC || cause == EDQUOT || cause == EROFS);
  if (auto stand_in = cannot_be_made ? open_stand_in() : fail(cause)) {
    log_warning(
        explain(
            taken.error(), "cannot make the state folder " + path,
            "nothing is recorded or saved until the next mount, so make room or give another with --state")
            .value()
            .text());
    state.fd_ = std::move(*stand_in);
    return state;
  }
  return explain(taken.error(), "cannot use the state folder " + path,
                 taken.error().code == EBUSY ? "unmount that one, or give another --state"
                                             : "give another with --state");
}

void StateFolder::read_ahead() const {
  constexpr off_t kBeginning = 256 * kKiB;
  // A long history has many files, of which a start reads few.
  constexpr size_t kMostFiles = 16;
  const std::vector<std::string> names = list_names(fd()).value_or(std::vector<std::string>());
  std::vector<Fd> files;
  for (const std::string& name : names) {
    if (names.size() > kMostFiles && name.starts_with("history-")) continue;
    if (auto file = open_at(fd(), name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY);
        file && files.size() < kMostFiles)
      files.push_back(std::move(*file));
  }
  for (const Fd& file : files) posix_fadvise(file.get(), 0, kBeginning, POSIX_FADV_WILLNEED);
}

void StateFolder::undo() const {
  if (made_in_) unlinkat(made_in_.get(), std::string(base_name(path_)).c_str(), AT_REMOVEDIR);
}

}  // namespace augurfs
