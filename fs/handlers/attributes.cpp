#include <sys/statvfs.h>
#include <unistd.h>

#include <array>

#include "fs/handlers.h"
#include "fs/handlers/descriptors.h"
#include "fs/handlers/finding.h"
#include "fs/handlers/set_id.h"
#include "fs/rights.h"

namespace augurfs::handlers {
namespace {

constexpr int kOwnerBits = FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID;
constexpr int kTimeBits = FUSE_SET_ATTR_ATIME | FUSE_SET_ATTR_MTIME;

timespec time_to_set(int which, int set_bit, int now_bit, timespec wanted) {
  if ((which & set_bit) == 0) return {0, UTIME_OMIT};
  return (which & now_bit) != 0 ? timespec{0, UTIME_NOW} : wanted;
}

Status check_right_to_set(Request& request, const Place& place, int which) {
  const bool sets_mode = (which & FUSE_SET_ATTR_MODE) != 0;
  constexpr int kBothNow = FUSE_SET_ATTR_ATIME_NOW | FUSE_SET_ATTR_MTIME_NOW;
  const bool touches = (which & kBothNow) == kBothNow;
  if (sets_mode || (which & kOwnerBits) != 0 || ((which & kTimeBits) != 0 && !touches))
    return rights::check_owner(request, place);
  return touches && place.st.st_uid != request.caller.uid ? rights::check_access(request, place, W_OK)
                                                          : Status();
}

std::optional<OpenFile::Retried> take_retried_open(const Request& request, const Node& node) {
  for (const OpenFilePtr& file : request.fs.handles_of(node.key)) {
    const Lock lock(file->mutex);
    std::optional<OpenFile::Retried>& retried = file->retried;
    if (retried && retried->thread == request.thread() && file->bytes_written == 0)
      return std::exchange(retried, std::nullopt);
  }
  return std::nullopt;
}

// O_TRUNC comes as a truncation after the open. If that took the one retry, this may not ask for another.
// But it may as well be a call of its own, so a file that has lost a name since is left alone.
bool ends_a_retried_open(Request& request, const NodePtr& node) {
  const std::optional<OpenFile::Retried> open = take_retried_open(request, *node);
  if (!open || !request.use(node, Intent::kLook)) return false;
  const auto now = request.fs.tree.open(node, O_PATH);
  request.leave_gates();
  return !now || !now->doubted ||
         (now->doubted == node->id && request.fs.nodes.doubted_until(*node) == open->doubted_until);
}

Result<Place> open_to_truncate(Request& request, fuse_ino_t id, uint64_t size) {
  const NodePtr node = TRY(request.fs.nodes.get(NodeId{id}));
  Intent intent = Intent::to_truncate(size);
  request.fs.hot.prepare_for_writing();
  bool may_retry = !request.fs.retries.ends_second_try(request.thread(), node->id);
  if (size == 0 && ends_a_retried_open(request, node)) may_retry = false;
  // Inflating a cold file already cuts it, so the path and the right to write come first. It is inflated
  // whole if it has several names, or if both its path and its new inode would need the one retry.
  if (node->is_cold()) {
    const bool has_several_names = request.fs.nodes.has_several_names(*node);
    TRY(request.use(node, Intent::kLook));
    const auto seen = request.fs.tree.open(node, O_PATH);
    request.leave_gates();
    const bool is_cut = !has_several_names && !(seen && seen->doubted && request.may_leave_inode(*seen));
    if (!is_cut) intent = Intent::to_write(size);
    const Place cold =
        TRY(is_cut && std::exchange(may_retry, false) ? request.open(id, O_PATH) : request.inode(id));
    TRY(rights::check_access(request, cold, W_OK));
    request.leave_gates();
  }
  Place place = TRY(may_retry ? request.open(id, O_WRONLY, intent) : request.inode(id, intent));
  TRY(rights::check_access(request, place, W_OK));
  if (!may_retry) place.fd = std::make_shared<const Fd>(TRY(reopen(place.fd->get(), O_WRONLY)));
  return place;
}

Result<Place> place_to_change(Request& request, fuse_ino_t id, int which, const Stat& wanted,
                              const fuse_file_info* info) {
  if ((which & FUSE_SET_ATTR_SIZE) == 0) {
    Place place = TRY(request.inode_to_change(id));
    TRY(check_right_to_set(request, place, which));
    return place;
  }
  const auto size = static_cast<uint64_t>(wanted.st_size);
  if (info == nullptr) return open_to_truncate(request, id, size);
  const OpenFilePtr file = TRY(request.fs.open_files.get(info->fh));
  TRY(request.use(*file, Intent::to_truncate(size)));
  return Place{file->node, file->fd, {}, {}, {}};
}

Status truncate(Request& request, const Place& place, off_t size) {
  {
    // From here on no open may store the old bytes into the kernel.
    const Lock lock(place.node->mutex);
    place.node->untouched = false;
  }
  TRY(strip_before_truncation(request, place.fd->get()));
  const ActingAs caller = TRY(request.act_as_caller(request.caller.uid != 0));
  const Status status = check(ftruncate(place.fd->get(), size));
  request.fs.drop_copies(place.node->key);
  return status;
}

Stat as_last_told(Node& node) {
  const Lock lock(node.mutex);
  Stat st{};
  st.st_dev = node.key.device;
  st.st_ino = node.key.inode;
  st.st_mode = node.told_access.mode;
  st.st_uid = node.told_access.uid;
  st.st_gid = node.told_access.gid;
  st.st_size = static_cast<off_t>(node.told.size);
  st.st_blocks = (st.st_size + S_BLKSIZE - 1) / S_BLKSIZE;
  st.st_atim = st.st_mtim = to_timespec(node.told.mtime);
  st.st_ctim = to_timespec(node.told.ctime);
  return st;
}

// The kernel asks for a directory's attributes after each change in it. They do not depend on where it is.
Result<Place> recent_directory(const Filesystem& fs, NodeId id) {
  auto [node, fd] = TRY(fs.nodes.recent_directory(id));
  const Stat st = TRY(stat_of(fd->get()));
  // One that has been removed beneath the mount is dealt with by its path.
  if (st.st_nlink == 0) return fail(ENOENT);
  return Place{std::move(node), std::move(fd), st, {}, {}};
}

// Nor do a file's. Returns whether it has replied.
bool reply_from_last_seen(Request& request, NodeId id, bool leased) {
  const NodePtr node = request.fs.nodes.get(id).value_or(nullptr);
  const std::optional<LastSeen> seen = node ? request.last_seen(node) : std::nullopt;
  if (!seen) return false;
  const auto st = stat_at(seen->directory->get(), seen->name);
  if (!st || !node->is(*st)) return false;
  const Place place{node, nullptr, *st, {}, {}};
  request.reply_attributes(place,
                           leased || (was_told(place) && request.fs.leases.lease_attributes(*seen, place)));
  return true;
}

void record_change(Request& request, const Place& place, Op op) {
  std::optional<Event> event = request.event(op, request.fs.tree.path_of(place.node));
  if (!event) return;
  if (op == Op::chmod) event->mode = place.st.st_mode;
  if (op == Op::truncate) event->size = static_cast<uint64_t>(place.st.st_size);
  request.record(event);
}

}  // namespace

Status getattr(Request& request, fuse_ino_t id, fuse_file_info* /*info*/) {
  const bool leased = request.fs.leases.covers_attributes(NodeId{id});
  auto place = request.fs.source.shared ? fail(ENOENT) : recent_directory(request.fs, NodeId{id});
  if (!place && reply_from_last_seen(request, NodeId{id}, leased)) return {};
  if (!place) place = request.inode(id);
  if (place) {
    request.reply_attributes(*place, leased);
    return {};
  }
  if (place.error().code != ESTALE) return Failure(place.error());
  // It was removed beneath the mount. The kernel may be checking permissions for an open, and its one retry
  // has to be left to that.
  const Stat st = request.fs.source.shown(as_last_told(*TRY(request.fs.nodes.get(NodeId{id}))));
  // Only a daemon before this one has told the kernel of it. A mode of 0 would make the inode bad.
  if (st.st_mode == 0) return fail(ESTALE);
  fuse_reply_attr(request.take(), &st, 0);
  return {};
}

Status setattr(Request& request, fuse_ino_t id, Stat* wanted, int which, fuse_file_info* info) {
  Place place = TRY(place_to_change(request, id, which, *wanted, info));
  const int fd = place.fd->get();
  const auto has = [&](int bits) { return (which & bits) != 0; };

  if (!has(kOwnerBits | FUSE_SET_ATTR_MODE | FUSE_SET_ATTR_SIZE | kTimeBits))
    TRY(set_nothing(request, place));
  if (has(kOwnerBits)) {
    TRY(check(fchownat(fd, "", has(FUSE_SET_ATTR_UID) ? wanted->st_uid : static_cast<uid_t>(-1),
                       has(FUSE_SET_ATTR_GID) ? wanted->st_gid : static_cast<gid_t>(-1), AT_EMPTY_PATH)));
  }
  if (has(FUSE_SET_ATTR_MODE)) {
    // Whether the caller is in the file's group is for the source to say: that may have changed.
    const bool sets_group_id =
        (wanted->st_mode & ~place.st.st_mode & S_ISGID) != 0 && place.st.st_uid == request.caller.uid;
    const ActingAs caller = TRY(sets_group_id ? request.act_as_caller(true) : ActingAs());
    const mode_t mode = wanted->st_mode & ALLPERMS;
    TRY(check(on_descriptor(
        fd, [&] { return fchmod(fd, mode); }, [&](const char* path) { return chmod(path, mode); })));
  }
  if (has(FUSE_SET_ATTR_SIZE)) TRY(truncate(request, place, wanted->st_size));
  if (has(kTimeBits)) {
    const std::array times{time_to_set(which, FUSE_SET_ATTR_ATIME, FUSE_SET_ATTR_ATIME_NOW, wanted->st_atim),
                           time_to_set(which, FUSE_SET_ATTR_MTIME, FUSE_SET_ATTR_MTIME_NOW, wanted->st_mtim)};
    TRY(check(on_descriptor(
        fd, [&] { return futimens(fd, times.data()); },
        [&](const char* path) { return utimensat(AT_FDCWD, path, times.data(), 0); })));
    if (has(FUSE_SET_ATTR_MTIME) && place.node->is_cold()) renew_cold_mark(fd);
  }

  request.fs.times.forget(place.node->key);
  place.st = TRY(place.node->stat(fd));
  if (has(FUSE_SET_ATTR_MODE | kOwnerBits) &&
      (request.caller.uid == 0 || request.caller.uid == place.st.st_uid))
    rights::note_changed(*place.node, place.st);
  if (has(FUSE_SET_ATTR_MODE)) record_change(request, place, Op::chmod);
  if (has(FUSE_SET_ATTR_SIZE)) record_change(request, place, Op::truncate);
  request.reply_attributes(place);
  return {};
}

Status readlink(Request& request, fuse_ino_t id) {
  const Place link = TRY(request.symlink(id));
  TRY(rights::check_access(request, link, 0));
  const HotEntryPtr held =
      request.fs.source.access_time_due(link.st) ? nullptr : request.fs.hot.find(link.st);
  const std::string target =
      held && !held->target.empty() ? held->target : TRY(read_link(link.fd->get(), ""));
  fuse_reply_readlink(request.take(), target.c_str());
  return {};
}

Status statfs(Request& request, fuse_ino_t id) {
  const Place place = TRY(request.inode(id));
  struct statvfs info{};
  TRY(check(fstatvfs(place.node->key.device == request.fs.source.root.st_dev && place.node->form()
                         ? request.fs.source.fd->get()
                         : place.fd->get(),
                     &info)));
  fuse_reply_statfs(request.take(), &info);
  return {};
}

}  // namespace augurfs::handlers
