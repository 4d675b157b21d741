#include <unistd.h>

#include "fs/handlers.h"
#include "fs/handlers/foreseeing.h"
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
      request.record(std::move(part));
    }
  }
  event.op = Op::close;
  event.flags = file.kept_pages ? OpenFlag::kCached : 0;
  event.size = size;
  event.bytes_read = file.bytes_read;
  event.bytes_written = file.bytes_written;
  request.record(std::move(event));
}

}  // namespace

Status flush(Request& request, fuse_ino_t /*id*/, fuse_file_info* info) {
  // Closing does nothing on a local filesystem, and after ENOSYS the kernel stops asking. On a network one
  // it sends the data, and may fail.
  if (!request.fs.source.shared) return fail(ENOSYS);
  const OpenFilePtr file = TRY(request.fs.open_files.get(info->fh));
  const int copy = fcntl(file->fd->get(), F_DUPFD_CLOEXEC, 0);
  return check(copy < 0 ? copy : close(copy));
}

Status release(Request& request, fuse_ino_t /*id*/, fuse_file_info* info) {
  const OpenFilePtr taken = TRY(request.fs.remove_handle(info->fh));
  OpenFile& file = *taken;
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
