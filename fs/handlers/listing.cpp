#include <unistd.h>

#include "base/directory.h"
#include "fs/handlers.h"

namespace augurfs::handlers {

// The offsets are the source's own, so a directory that changes while it is read behaves as it does there.
Status readdir(Request& request, fuse_ino_t /*id*/, size_t size, off_t offset, fuse_file_info* info) {
  const Source& source = request.fs.source;
  const OpenFilePtr handle = TRY(request.fs.open_files.get(info->fh));
  OpenFile& directory = *handle;
  const int fd = directory.fd->get();
  const InodeKey key = directory.node->key;
  std::string reply(size, '\0');
  size_t used = 0;
  bool full = false;
  off_t reached = offset;

  const auto add = [&](const dirent64& entry) {
    if (!source.hides(key, entry.d_name)) {
      Stat st{};
      st.st_ino = source.shown_inode({key.device, entry.d_ino});
      st.st_mode = static_cast<mode_t>(DTTOIF(entry.d_type));
      const size_t length =
          fuse_add_direntry(nullptr, &reply[used], size - used, entry.d_name, &st, entry.d_off);
      full = length > size - used;
      if (full) return false;
      used += length;
    }
    reached = entry.d_off;
    return true;
  };

  const Lock lock(directory.mutex);
  if (std::exchange(directory.position, std::nullopt) != offset || offset == 0)
    TRY(check(::lseek(fd, offset, SEEK_SET)));
  // Our entries are larger than the source's: asking for less means that they mostly all fit.
  while (used == 0 && !full && TRY(read_entries(fd, std::max<size_t>(size * 3 / 4, 512), add))) {
  }
  if (!full) directory.position = reached;

  directory.note_in_use();
  if (request.waited()) request.record(directory.first_wait());
  fuse_reply_buf(request.take(), reply.data(), used);
  return {};
}

}  // namespace augurfs::handlers
