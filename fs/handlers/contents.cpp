#include <sys/uio.h>
#include <unistd.h>

#include "base/sync.h"
#include "fs/handlers.h"
#include "fs/handlers/copies.h"
#include "fs/handlers/expected_reads.h"
#include "fs/handlers/set_id.h"

namespace augurfs::handlers {
namespace {

std::optional<Copy> read_copy(Filesystem& fs, OpenFile& file, Range range) {
  if (!fs.cache.holds(file.node->key) && !fs.hot.has_copy(file.node->key)) return std::nullopt;
  const auto st = file.node->stat(file.fd->get());
  std::optional<Copy> copy = st ? find_copy(fs, *st, range) : std::nullopt;
  const Lock lock(file.mutex);
  if (copy && copy->is_hot() && !std::exchange(file.counted_as_hot, true)) ++fs.hot_hits;
  return copy;
}

// Returns whether the access time is still to be updated.
bool note_read(Request& request, OpenFile& file, Range range, bool waited) {
  const Lock lock(file.mutex);
  file.note_in_use();
  file.bytes_read += range.length;
  file.ranges_read.add(range);
  if (waited) request.record(file.first_wait());
  return std::exchange(file.owes_access_time, false);
}

// The kernel takes the end of a short read for that of the file, and appends there.
void note_end(Node& node, Range read, size_t wanted) {
  if (read.length == wanted) return;
  const Lock lock(node.mutex);
  node.size = std::min(node.size, read.end());
}

// A read past the end updates the access time, and costs no I/O.
void touch_access_time(int fd) {
  char byte = 0;
  if (const auto st = stat_of(fd)) std::ignore = read_at(fd, {&byte, 1}, static_cast<uint64_t>(st->st_size));
}

// For an append the source has to find the end itself, since the file may have grown beneath the mount. The
// handle's flag is not enough to tell one: the parts of a direct write come in any order, and RWF_NOAPPEND
// shows only in the offset.
bool is_append(Node& node, uint64_t offset, const fuse_file_info& info) {
  if ((info.flags & (O_APPEND | O_DIRECT)) != O_APPEND || info.writepage != 0) return false;
  const Lock lock(node.mutex);
  return offset >= node.size || offset == node.earlier_size || node.earlier_size == Node::kSizeUnknown;
}

// Runs `change` as the caller. Any copy is dropped afterwards, with a fetch that may have seen half of it.
template <typename Change>
Result<size_t> change_contents(Request& request, OpenFile& file, const Change& change,
                               bool from_mapping = false) {
  // The kernel writes mappings back in nobody's name.
  const ActingAs caller =
      TRY(from_mapping ? request.act_as(file.opener_uid, file.opener_gid) : request.act_as_caller());
  const ssize_t count = change(file.fd->get());
  const Status status = check(count);
  request.fs.drop_copies(file.node->key);
  expire_set_id_bits(request.fs, *file.node);
  if (request.fs.source.is_remote(file.node->key)) request.fs.unflushed.note_write(file, from_mapping);
  TRY(status);
  const Lock file_lock(file.mutex);
  file.bytes_written += static_cast<uint64_t>(count);
  return static_cast<size_t>(count);
}

bool is_newborn(const Node& node) {
  const FormPtr form = node.form();
  return form && form->crib;
}

// Once for each handle.
void record_sync(Request& request, OpenFile& file) {
  const Lock lock(file.mutex);
  if (!file.opening || std::exchange(file.sync_recorded, true)) return;
  const Event& opening = *file.opening;
  request.record(Event{wall_now(), opening.pid, opening.ppid, opening.uid, opening.gid, opening.exe, Op::sync,
                       request.fs.tree.path_of(file.node).value_or(opening.path)});
}

}  // namespace

Status read(Request& request, fuse_ino_t /*id*/, size_t size, off_t offset, fuse_file_info* info) {
  const OpenFilePtr file = TRY(request.fs.open_files.get(info->fh));
  const auto start = static_cast<uint64_t>(offset);

  request.fs.hot_keeper.note_activity();
  TRY(request.use(*file, Intent::kLook));
  if (std::optional<Copy> copy = read_copy(request.fs, *file, {start, size})) {
    if (note_read(request, *file, {start, copy->size()}, request.waited()))
      touch_access_time(file->fd->get());
    note_end(*file->node, {start, copy->size()}, size);
    const std::vector<iovec> memory = copy->memory();
    fuse_reply_iov(request.take(), memory.data(), static_cast<int>(memory.size()));
    return {};
  }

  const auto buffer = std::make_unique_for_overwrite<char[]>(size);
  const size_t length = TRY([&] {
    const Scheduler::Demand demand(request.fs.scheduler);
    const std::span<char> memory(buffer.get(), size);
    return file->cold && file->node->is_cold() ? file->cold->read(file->fd->get(), memory, start)
                                               : read_at(file->fd->get(), memory, start);
  }());
  note_read(request, *file, {start, length}, request.waited());
  note_end(*file->node, {start, length}, size);
  fuse_reply_buf(request.take(), buffer.get(), length);
  return {};
}

Status write(Request& request, fuse_ino_t /*id*/, const char* bytes, size_t size, off_t offset,
             fuse_file_info* info) {
  const OpenFilePtr file = TRY(request.fs.open_files.get(info->fh));
  Node& node = *file->node;
  const auto start = static_cast<uint64_t>(offset);
  TRY(request.use(*file, Intent::to_write(start + size)));
  const bool appends = is_append(node, start, *info);
  const auto write_from = [&](size_t done) {
    const iovec memory{const_cast<char*>(bytes) + done, size - done};
    const auto at = static_cast<off_t>(start + done);
    const auto write_rest = [&](int fd) { return pwritev2(fd, &memory, 1, at, appends ? RWF_APPEND : 0); };
    return change_contents(request, *file, write_rest, info->writepage != 0);
  };
  Result<size_t> count = write_from(0);
  // The state's disk may be full or failing where the source's is not.
  if (const size_t done = count.value_or(0);
      done < size && is_newborn(node) && request.use(*file, Intent::kInSource)) {
    count = write_from(done);
    if (done > 0) count = done + count.value_or(0);
  }
  const size_t written = TRY(std::move(count));
  {
    const Lock lock(node.mutex);
    if (appends || start + written > node.size) node.size = node.earlier_size = start + written;
  }
  request.leave_gates();
  fuse_reply_write(request.take(), written);
  if (info->writepage == 0) expose_reads(request.fs, *file, {start, written});
  return {};
}

Status fsync(Request& request, fuse_ino_t /*id*/, int data_only, fuse_file_info* info) {
  const OpenFilePtr file = TRY(request.fs.open_files.get(info->fh));
  if (S_ISDIR(file->node->type)) TRY(request.fs.births.settle_directory(file->node->key));
  TRY(request.use(*file, Intent::kInSource));
  record_sync(request, *file);
  if (request.fs.source.is_remote(file->node->key)) {
    request.fs.unflushed.flush(file->node->id);
    TRY(request.fs.unflushed.take_failure(*file));
  }
  TRY(sync_file(file->fd->get(), data_only != 0 ? SyncOf::data : SyncOf::all, request.fs.source.fd->get()));
  return request.fs.births.finish_sync(*file->node);
}

Status fallocate(Request& request, fuse_ino_t /*id*/, int mode, off_t offset, off_t length,
                 fuse_file_info* info) {
  const OpenFilePtr file = TRY(request.fs.open_files.get(info->fh));
  // Only the source can say which modes it takes, and keep the space for good.
  TRY(request.use(*file, Intent::kOrdinary));
  TRY(change_contents(request, *file, [&](int fd) { return ::fallocate(fd, mode, offset, length); }));
  return {};
}

Status lseek(Request& request, fuse_ino_t /*id*/, off_t offset, int whence, fuse_file_info* info) {
  const OpenFilePtr file = TRY(request.fs.open_files.get(info->fh));
  // Data that is only in a mapping so far would pass for a hole, and be left out of a copy.
  const bool mappable = [&] {
    const Lock lock(file->node->mutex);
    return file->node->mappable_handles > 0;
  }();
  const bool unsure = mappable && !request.fs.drop_pages_unless_crowded(file->node->id, {});
  TRY(request.use(*file, Intent::kLook));
  if (unsure || file->node->is_cold()) {
    // All of the file is called data.
    const off_t size = TRY(file->node->stat(file->fd->get())).st_size;
    if (offset < 0 || offset >= size) return fail(ENXIO);
    fuse_reply_lseek(request.take(), whence == SEEK_DATA ? offset : size);
    return {};
  }
  const off_t found = ::lseek(file->fd->get(), offset, whence);
  TRY(check(found));
  fuse_reply_lseek(request.take(), found);
  return {};
}

Status copy_file_range(Request& request, fuse_ino_t /*from_id*/, off_t from_offset, fuse_file_info* from_info,
                       fuse_ino_t /*to_id*/, off_t to_offset, fuse_file_info* to_info, size_t length,
                       int flags) {
  const OpenFilePtr from = TRY(request.fs.open_files.get(from_info->fh));
  const OpenFilePtr to = TRY(request.fs.open_files.get(to_info->fh));
  const auto start = static_cast<uint64_t>(from_offset);
  // The reply counts in 32 bits.
  length = std::min<size_t>(length, 1024 * kMiB);
  const auto from_size =
      static_cast<uint64_t>(to->may_change_form ? TRY(from->node->stat(from->fd->get())).st_size : 0);
  TRY(request.use(
      *to, Intent::to_write(static_cast<uint64_t>(to_offset) + std::min<uint64_t>(length, from_size))));
  TRY(request.use(*from, Intent::kLook));
  // The kernel then reads and writes instead.
  if (from->node->is_cold()) return fail(EOPNOTSUPP);
  auto count = change_contents(request, *to, [&](int fd) {
    return ::copy_file_range(from->fd->get(), &from_offset, fd, &to_offset, length,
                             static_cast<unsigned>(flags));
  });
  // A write moves a newborn for which the state's disk has no room.
  if (!count && is_newborn(*to->node)) return fail(EOPNOTSUPP);
  const size_t copied = TRY(std::move(count));
  note_read(request, *from, {start, copied}, false);
  fuse_reply_write(request.take(), copied);
  return {};
}

}  // namespace augurfs::handlers
