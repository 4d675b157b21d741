#include "base/log.h"
#include "fs/handlers.h"
#include "fs/handlers/expected_reads.h"
#include "fs/handlers/pages.h"

namespace augurfs::handlers {
namespace {

void record_close(Request& request, OpenFile& file, const Event& opening) REQUIRES(file.mutex) {
  const auto st = file.node->stat(file.fd->get());
  Event event = opening;
  event.time = wall_now();
  event.path = request.fs.tree.path_of(file.node).value_or(opening.path);
  event.size = event.flags = event.mode = 0;
  event.waited = false;

  const uint64_t size = st ? static_cast<uint64_t>(st->st_size) : 0;
  if (size > kSmallFile) {
    for (const Range& range : file.ranges_read.ranges()) {
      Event part = event;
      part.op = Op::read;
      part.offset = range.offset;
      part.bytes_read = range.length;
      request.fs.record(part);
    }
  }
  event.op = Op::close;
  event.flags = file.kept_pages ? OpenFlag::kCached : 0;
  event.size = size;
  event.bytes_read = file.bytes_read;
  event.bytes_written = file.bytes_written;
  request.fs.record(event);
}

// A mapping may have been written back since the last close.
void let_go_of_shared(Filesystem& fs, const OpenFilePtr& file, uint64_t handle) {
  fs.unflushed.flush(file->node->id);
  if (const Status sent = fs.unflushed.take_failure(*file); !sent)
    log_warning("the source refused what was written to a mapping after its file was closed: " +
                sent.error().text());
  fs.unflushed.forget(*file);
  fs.locks.submit({.kind = Locks::Kind::release, .file = file, .lock = {.handle = handle}});
  fs.cache.note_close(file->node->key);
}

}  // namespace

Status flush(Request& request, fuse_ino_t /*id*/, fuse_file_info* info) {
  // Closing does nothing on a local filesystem, and after ENOSYS the kernel stops asking. On a network one
  // it sends the data, and may fail. It also ends the locks that the process has in the source.
  if (!request.fs.source.shared) return fail(ENOSYS);
  const OpenFilePtr file = TRY(request.fs.open_files.get(info->fh));
  request.fs.unflushed.flush(file->node->id);
  const Status sent = request.fs.unflushed.take_failure(*file);
  request.fs.locks.submit({.kind = Locks::Kind::close,
                           .request = request.take(),
                           .file = file,
                           .lock = {.owner = LockOwner{info->lock_owner}, .handle = info->fh},
                           .outcome = sent ? 0 : sent.error().code});
  return {};
}

Status release(Request& request, fuse_ino_t /*id*/, fuse_file_info* info) {
  const OpenFilePtr taken = TRY(request.fs.remove_handle(info->fh));
  OpenFile& file = *taken;
  if (request.fs.source.shared) let_go_of_shared(request.fs, taken, info->fh);
  {
    const Lock lock(file.mutex);
    file.note_in_use();
    if (file.opening && S_ISREG(file.node->type)) record_close(request, file, *file.opening);
  }
  fuse_reply_err(request.take(), 0);
  keep_out_of_caches(request.fs, file);
  return {};
}

}  // namespace augurfs::handlers
