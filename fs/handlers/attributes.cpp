#include <sys/statvfs.h>
#include <unistd.h>

#include <array>

#include "fs/handlers.h"

namespace augurfs::handlers {
namespace {

constexpr int kOwnerBits = FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID;
constexpr int kTimeBits = FUSE_SET_ATTR_ATIME | FUSE_SET_ATTR_MTIME;

timespec time_to_set(int which, int set_bit, int now_bit, timespec wanted) {
  if ((which & set_bit) == 0) return {0, UTIME_OMIT};
  return (which & now_bit) != 0 ? timespec{0, UTIME_NOW} : wanted;
}

Result<Place> place_to_change(Request& request, fuse_ino_t id, int which, const fuse_file_info* info) {
  if ((which & FUSE_SET_ATTR_SIZE) == 0) return request.inode(id);
  if (info == nullptr) return request.open(id, O_WRONLY);
  const OpenFilePtr file = TRY(request.fs.open_files.get(info->fh));
  return Place{file->node, file->fd, {}, {}, {}};
}

Status truncate(Request& request, const Place& place, off_t size) {
  {
    // From here on no open may store the old bytes into the kernel.
    const Lock lock(place.node->mutex);
    place.node->untouched = false;
  }
  const ActingAs caller = TRY(request.act_as_caller(request.caller.uid != 0));
  const Status status = check(ftruncate(place.fd->get(), size));
  request.fs.cache.drop(place.node->key);
  return status;
}

void record_change(Request& request, const Place& place, Op op) {
  std::optional<Event> event = request.event(op, request.fs.tree.path_of(place.node));
  if (!event) return;
  if (op == Op::chmod) event->mode = place.st.st_mode;
  if (op == Op::truncate) event->size = static_cast<uint64_t>(place.st.st_size);
  request.record(std::move(event));
}

}  // namespace

Status getattr(Request& request, fuse_ino_t id, fuse_file_info* /*info*/) {
  const bool leased = request.fs.leases.covers_attributes(NodeId{id});
  request.reply_attributes(TRY(request.inode(id)), leased);
  return {};
}

Status setattr(Request& request, fuse_ino_t id, Stat* wanted, int which, fuse_file_info* info) {
  Place place = TRY(place_to_change(request, id, which, info));
  const int fd = place.fd->get();
  const auto has = [&](int bits) { return (which & bits) != 0; };

  // chown(-1, -1) comes with nothing to set, and still updates the change time.
  if (has(kOwnerBits) || !has(FUSE_SET_ATTR_MODE | FUSE_SET_ATTR_SIZE | kTimeBits)) {
    TRY(check(fchownat(fd, "", has(FUSE_SET_ATTR_UID) ? wanted->st_uid : static_cast<uid_t>(-1),
                       has(FUSE_SET_ATTR_GID) ? wanted->st_gid : static_cast<gid_t>(-1), AT_EMPTY_PATH)));
  }
  if (has(FUSE_SET_ATTR_MODE)) TRY(check(chmod(proc_path(fd).c_str(), wanted->st_mode & ALLPERMS)));
  if (has(FUSE_SET_ATTR_SIZE)) TRY(truncate(request, place, wanted->st_size));
  // Truncating has set the time already, and needs no ownership to do so.
  if (has(FUSE_SET_ATTR_SIZE) && has(FUSE_SET_ATTR_MTIME_NOW)) which &= ~FUSE_SET_ATTR_MTIME;
  if (has(kTimeBits)) {
    const std::array times{time_to_set(which, FUSE_SET_ATTR_ATIME, FUSE_SET_ATTR_ATIME_NOW, wanted->st_atim),
                           time_to_set(which, FUSE_SET_ATTR_MTIME, FUSE_SET_ATTR_MTIME_NOW, wanted->st_mtim)};
    TRY(check(utimensat(AT_FDCWD, proc_path(fd).c_str(), times.data(), 0)));
  }

  place.st = TRY(stat_of(fd));
  if (has(FUSE_SET_ATTR_MODE)) record_change(request, place, Op::chmod);
  if (has(FUSE_SET_ATTR_SIZE)) record_change(request, place, Op::truncate);
  request.reply_attributes(place);
  return {};
}

Status readlink(Request& request, fuse_ino_t id) {
  const Place link = TRY(request.open(id, O_PATH));
  const std::string target = TRY(read_link(link.fd->get(), ""));
  fuse_reply_readlink(request.take(), target.c_str());
  return {};
}

Status statfs(Request& request, fuse_ino_t id) {
  const Place place = TRY(request.inode(id));
  struct statvfs info{};
  TRY(check(fstatvfs(place.fd->get(), &info)));
  fuse_reply_statfs(request.take(), &info);
  return {};
}

}  // namespace augurfs::handlers
