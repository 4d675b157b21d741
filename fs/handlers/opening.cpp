#include <unistd.h>

#include "fs/handlers.h"
#include "fs/handlers/expected_reads.h"
#include "fs/handlers/pages.h"
#include "fs/rights.h"

namespace augurfs::handlers {
namespace {

// The kernel's mark on the open that exec makes.
constexpr int kForExec = 0x20;

// The kernel sees to direct and synchronous I/O itself. It also says for each write whether it appends:
// pages of a mapping are written back through any writable handle, and must land in their place.
int source_flags(int flags) { return flags & (O_ACCMODE | O_NOATIME); }

Access access_of(int flags) {
  if ((flags & kForExec) != 0) return Access::execute;
  if ((flags & O_ACCMODE) == O_RDONLY) return Access::read;
  return (flags & O_ACCMODE) == O_WRONLY ? Access::write : Access::read_write;
}

int rights_for(int flags) {
  if ((flags & kForExec) != 0) return X_OK;
  const int access = flags & O_ACCMODE;
  return (access != O_WRONLY ? R_OK : 0) | (access != O_RDONLY ? W_OK : 0);
}

uint32_t recorded_flags(int flags) {
  const auto bit = [&](int flag, uint32_t ours) { return (flags & flag) != 0 ? ours : 0; };
  return bit(O_APPEND, OpenFlag::kAppend) | bit(O_EXCL, OpenFlag::kExclusive) |
         bit(O_TRUNC, OpenFlag::kTruncate) | bit(O_DSYNC, OpenFlag::kSync);
}

std::optional<Event> opening_event(Request& request, Op op, std::optional<std::string> path, int flags) {
  std::optional<Event> event = request.event(op, std::move(path));
  if (event && has_access(op)) {
    event->access = access_of(flags);
    event->flags = recorded_flags(flags);
  }
  return event;
}

OpenFilePtr make_open_file(Request& request, const Place& place, std::optional<Event> opening, int flags) {
  // An append-only file has been opened for appending in the source too.
  const int appends = (flags & O_APPEND) != 0 ? fcntl(place.fd->get(), F_GETFL) & O_APPEND : 0;
  auto file = std::make_shared<OpenFile>(place.node, place.fd, source_flags(flags) | appends,
                                         request.caller.uid, request.caller.gid);
  file->opening = std::move(opening);
  request.record(file->opening);
  return file;
}

// A cold file that is only written is inflated at its first write, which spares that where it is truncated
// first. A store into a mapping could not report a failure, and another user's file is refused at once. One
// that may leave its inode does so before the open can spend its retry on anything else.
bool is_inflated_at_open(Request& request, fuse_ino_t id, int access) {
  if (access != O_WRONLY) return access == O_RDWR;
  const auto node = request.fs.nodes.get(NodeId{id});
  if (!node || !(*node)->is_cold()) return false;
  const auto cold = request.inode(id);
  request.leave_gates();
  return cold && (request.may_leave_inode(*cold) || !request.can_inflate(cold->st));
}

Result<Place> open_file(Request& request, fuse_ino_t id, int flags) {
  const int access = flags & O_ACCMODE;
  if (access != O_RDONLY) request.fs.hot.prepare_for_writing();
  auto place = request.open(id, source_flags(flags),
                            is_inflated_at_open(request, id, access) ? Intent::to_write(0) : Intent::kLook);
  if (!place && place.error().code == EPERM && (flags & O_APPEND) != 0) {
    place = request.open(id, source_flags(flags) | O_APPEND, Intent::to_write(0));  // An append-only file.
  }
  if (!place) return place;
  TRY(rights::check_access(request, *place, rights_for(flags)));
  if (access == O_RDONLY) return place;
  if (const auto& path = place->path; path && looks_cold(base_name(*path))) mark_own(place->fd->get());
  return place;
}

// Nothing if the file is to be made in the source.
std::optional<Place> create_hot(Request& request, const Place& directory, const able::Birth& birth,
                                int flags) {
  Filesystem& fs = request.fs;
  Fd fd;
  const Births::NewbornPtr newborn = fs.births.bear(directory, birth, [&](Nursery::Crib& crib) -> Status {
    const ActingAs caller = TRY(request.act_as_caller());
    fd = TRY(fs.nursery.create(crib, source_flags(flags), birth.mode & ALLPERMS));
    return {};
  });
  if (!newborn) return std::nullopt;
  // The timer may move it at any moment, but not while this request holds its name's gate.
  auto place = fs.tree.adopt_newborn(directory, newborn->name, newborn->form);
  if (!place) return std::nullopt;
  place->fd = std::make_shared<const Fd>(std::move(fd));
  return std::move(*place);
}

Result<Place> create_in_source(Request& request, const Place& directory, const char* name, mode_t mode,
                               int flags) {
  Filesystem& fs = request.fs;
  auto fd = [&]() -> Result<Fd> {
    const ActingAs caller = TRY(request.act_as_caller((mode & S_ISGID) != 0));
    return open_at(directory.fd->get(), name, source_flags(flags) | O_CREAT | O_EXCL, mode);
  }();
  const auto try_again = [&] {
    fs.retries.begin(request.thread(), directory.node->id);
    return fail(ESTALE);
  };
  // It was made beneath the mount since the lookup. The kernel has to check the caller's right to open it.
  if (!fd && fd.error().code == EEXIST && (flags & O_EXCL) == 0) return try_again();
  if (!fd) return Failure(fd.error());
  if (looks_cold(name)) mark_own(fd->get());
  const Stat st = TRY(stat_of(fd->get()));
  fs.times.forget(directory.node->key);
  fs.times.forget(InodeKey::of(st));
  Place place = TRY(fs.tree.adopt(directory, name, {name, st}));
  if (!place.node->is(st)) {
    fs.forget(place.node->id, 1);
    return try_again();
  }
  place.fd = std::make_shared<const Fd>(std::move(*fd));
  return place;
}

// `reply` returns nonzero if the kernel did not take the handle.
template <typename Reply>
bool hand_over(Request& request, const OpenFilePtr& file, fuse_file_info* info, const Reply& reply) {
  Filesystem& fs = request.fs;
  fs.hot_keeper.note_activity();
  info->fh = fs.add_handle(file);
#if FUSE_VERSION >= FUSE_MAKE_VERSION(3, 11)
  // Any close ends its process's locks in a shared source.
  info->noflush = (info->flags & O_ACCMODE) == O_RDONLY && !fs.source.shared ? 1 : 0;
#endif
  if (reply() == 0) return true;
  std::ignore = fs.remove_handle(info->fh);
  return false;
}

void reply_created(Request& request, const Place& place, const OpenFilePtr& file, fuse_file_info* info) {
  Filesystem& fs = request.fs;
  const fuse_entry_param entry = request.entry_for(place);
  info->keep_cache = settle_pages(fs, *file, place.st, info->flags) ? 1 : 0;
  if (!hand_over(request, file, info, [&] { return fuse_reply_create(request.take(), &entry, info); })) {
    fs.forget(place.node->id, 1);
  }
}

}  // namespace

Status open(Request& request, fuse_ino_t id, fuse_file_info* info) {
  Filesystem& fs = request.fs;
  TRY(fs.open_files.check_room());
  const Place place = TRY(open_file(request, id, info->flags));
  std::optional<Event> opening = opening_event(request, Op::open, place.path, info->flags);
  if (opening) {
    opening->size = static_cast<uint64_t>(place.st.st_size);
    fs.attribute_trees.note_open(*opening);
  }
  const OpenFilePtr file = make_open_file(request, place, std::move(opening), info->flags);
  ++fs.opens;
  if ((info->flags & O_ACCMODE) != O_RDONLY && fs.retries.has_noticed(request.thread(), place.node->id)) {
    const OpenFile::Retried retried{request.thread(), fs.nodes.doubted_until(*place.node)};
    // A truncation that follows is trusted, so it must not come by a name that the file has lost.
    fs.leases.await_expiries();
    const Lock lock(file->mutex);
    file->retried = retried;
  }
  if (file->cold && place.path) fs.cold_keeper.note_opened(*place.path);
  info->keep_cache = settle_pages(fs, *file, place.st, info->flags) ? 1 : 0;
  fetch_if_read_whole(fs, *file, place.st);
  hand_over(request, file, info, [&] { return fuse_reply_open(request.take(), info); });
  return {};
}

Status create(Request& request, fuse_ino_t parent, const char* name, mode_t mode, fuse_file_info* info) {
  Filesystem& fs = request.fs;
  TRY(fs.open_files.check_room());
  const Place directory = TRY(request.directory_for(parent, name));
  Leases::Change change(fs.leases, directory.node->id, name);
  const mode_t masked = request.creation_mode(directory, mode);
  std::optional<Event> creation =
      opening_event(request, Op::create, child_path(directory, name), info->flags);
  if (creation) creation->mode = masked;
  const std::optional<able::Birth> birth =
      creation ? std::optional(fs.attribute_trees.birth_of(*creation)) : std::nullopt;
  std::optional<Place> born = birth ? create_hot(request, directory, *birth, info->flags) : std::nullopt;
  const Place place =
      born ? std::move(*born) : TRY(create_in_source(request, directory, name, masked, info->flags));
  change.done();
  if (creation) creation->mode = place.st.st_mode;

  const OpenFilePtr file = make_open_file(request, place, std::move(creation), info->flags);
  ++fs.opens;
  if (birth) predict_reads(fs, *file, *birth);
  reply_created(request, place, file, info);
  return {};
}

Status tmpfile(Request& request, fuse_ino_t parent, mode_t mode, fuse_file_info* info) {
  Filesystem& fs = request.fs;
  TRY(fs.open_files.check_room());
  const Place directory = TRY(request.directory(parent));
  const mode_t masked = request.creation_mode(directory, mode) & ALLPERMS;
  const SharedFd fd = std::make_shared<const Fd>(TRY([&]() -> Result<Fd> {
    const ActingAs caller = TRY(request.act_as_caller((mode & S_ISGID) != 0));
    return open_at(directory.fd->get(), ".", source_flags(info->flags) | (info->flags & O_EXCL) | O_TMPFILE,
                   masked);
  }()));
  const Stat st = TRY(stat_of(fd->get()));
  fs.times.forget(InodeKey::of(st));
  // The node's descriptor may outlive the handle, and one for writing would keep the file from being run.
  const SharedFd kept = std::make_shared<const Fd>(TRY(reopen(fd->get(), O_PATH)));
  const Place place{fs.nodes.add_nameless(st, kept), fd, st, {}, {}};
  ++fs.opens;
  reply_created(request, place, make_open_file(request, place, std::nullopt, info->flags), info);
  return {};
}

Status opendir(Request& request, fuse_ino_t id, fuse_file_info* info) {
  TRY(request.fs.open_files.check_room());
  const Place place = TRY(request.open(id, source_flags(info->flags) | O_DIRECTORY));
  TRY(rights::check_access(request, place, R_OK));
  const OpenFilePtr file =
      make_open_file(request, place, opening_event(request, Op::list, place.path, info->flags), info->flags);
  {
    const Lock lock(file->mutex);
    file->cursor.emplace(request.fs.source, place.node->key, place.fd->get());
  }
  file->uses_cached_listing = request.fs.leases.begin_listing(place.node->id);
  info->cache_readdir = file->uses_cached_listing ? 1 : 0;
  info->keep_cache = settle_pages(request.fs, *file, place.st, info->flags) ? 1 : 0;
  hand_over(request, file, info, [&] { return fuse_reply_open(request.take(), info); });
  return {};
}

}  // namespace augurfs::handlers
