#include <dirent.h>

#include "fs/handlers.h"

namespace augurfs::handlers {
namespace {

// No entry of a reply takes less.
constexpr size_t kSmallestEntry = 32;

// Only a read of the source can update the access time.
std::shared_ptr<const Listing> hot_listing(Filesystem& fs, int fd) {
  const auto st = stat_of(fd);
  const HotEntryPtr entry = st && !fs.source.access_time_due(*st) ? fs.hot.find(*st) : nullptr;
  return entry ? entry->listing : nullptr;
}

std::string reply_of(const Source& source, InodeKey directory, const Cursor& cursor, size_t size) {
  std::string bytes(size, '\0');
  size_t used = 0;
  for (const Listing::Item& item : cursor.items()) {
    Stat st{};
    st.st_ino = source.shown_inode({directory.device, item.inode});
    st.st_mode = static_cast<mode_t>(DTTOIF(item.type));
    const size_t length =
        fuse_add_direntry(nullptr, &bytes[used], size - used, item.name.c_str(), &st, item.next_offset);
    if (length > size - used) break;
    used += length;
  }
  bytes.resize(used);
  return bytes;
}

}  // namespace

Status readdir(Request& request, fuse_ino_t /*id*/, size_t size, off_t offset, fuse_file_info* info) {
  Filesystem& fs = request.fs;
  const OpenFilePtr handle = TRY(fs.open_files.get(info->fh));
  OpenFile& directory = *handle;
  const InodeKey key = directory.node->key;
  std::string bytes;
  {
    const Gates::Pass pass(fs.gates, {{listing_gate(key), Gates::Way::alone}});
    const Lock lock(directory.mutex);
    if (!directory.cursor) return fail(ENOTDIR);
    Cursor& cursor = *directory.cursor;
    if (offset == 0) {
      const std::shared_ptr<const Listing> listing = hot_listing(fs, directory.fd->get());
      if (listing) ++fs.hot_directory_hits;
      cursor.rewind(fs.births.in_directory(key), listing.get());
    }
    cursor.seek(offset);
    TRY(cursor.fill(size / kSmallestEntry));
    bytes = reply_of(fs.source, key, cursor, size);
    directory.note_in_use();
    if (request.waited()) request.record(directory.first_wait());
  }
  fuse_reply_buf(request.take(), bytes.data(), bytes.size());
  return {};
}

}  // namespace augurfs::handlers
