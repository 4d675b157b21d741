#include <unistd.h>

#include "base/directory.h"
#include "fs/handlers.h"

namespace augurfs::handlers {

namespace {

// One reply to the kernel.
class Batch {
 public:
  Batch(const Source& source, InodeKey directory, size_t size, off_t offset)
      : source_(source), directory_(directory), bytes_(size, '\0'), reached_(offset) {}

  // False if there is no room for it.
  bool add(const char* name, uint64_t inode, uint8_t type, off_t next_offset) {
    if (!source_.hides(directory_, name)) {
      Stat st{};
      st.st_ino = source_.shown_inode({directory_.device, inode});
      st.st_mode = static_cast<mode_t>(DTTOIF(type));
      const size_t room = bytes_.size() - used_;
      const size_t length = fuse_add_direntry(nullptr, &bytes_[used_], room, name, &st, next_offset);
      full_ = length > room;
      if (full_) return false;
      used_ += length;
    }
    reached_ = next_offset;
    return true;
  }

  [[nodiscard]] std::string_view bytes() const { return {bytes_.data(), used_}; }
  [[nodiscard]] size_t size() const { return bytes_.size(); }
  [[nodiscard]] bool full() const { return full_; }
  [[nodiscard]] off_t reached() const { return reached_; }

 private:
  const Source& source_;
  const InodeKey directory_;
  std::string bytes_;
  size_t used_ = 0;
  bool full_ = false;
  off_t reached_;
};

// Only a read of the source can update the access time.
std::shared_ptr<const Listing> hot_listing(Filesystem& fs, int fd) {
  const auto st = stat_of(fd);
  const HotEntryPtr entry = st && !fs.source.access_time_due(*st) ? fs.hot.find(*st) : nullptr;
  return entry ? entry->listing : nullptr;
}

// False if the listing does not know the offset.
bool fill_from_listing(const Listing& listing, Batch& batch) {
  auto item = listing.items.begin();
  if (batch.reached() != 0) {
    item = std::ranges::find(listing.items, batch.reached(), &Listing::Item::next_offset);
    if (item == listing.items.end()) return false;
    ++item;
  }
  while (item != listing.items.end() &&
         batch.add(item->name.c_str(), item->inode, item->type, item->next_offset))
    ++item;
  return true;
}

Status fill_from_source(OpenFile& directory, Batch& batch) REQUIRES(directory.mutex) {
  const int fd = directory.fd->get();
  const off_t offset = batch.reached();
  if (std::exchange(directory.position, std::nullopt) != offset || offset == 0)
    TRY(check(::lseek(fd, offset, SEEK_SET)));
  const auto add = [&](const dirent64& entry) {
    return batch.add(entry.d_name, entry.d_ino, entry.d_type, entry.d_off);
  };
  // Our entries are larger than the source's: asking for less means that they mostly all fit.
  while (batch.bytes().empty() && !batch.full() &&
         TRY(read_entries(fd, std::max<size_t>(batch.size() * 3 / 4, 512), add))) {
  }
  if (!batch.full()) directory.position = batch.reached();
  return {};
}

}  // namespace

// The offsets are the source's own, so a directory that changes while it is read behaves as it does there.
Status readdir(Request& request, fuse_ino_t /*id*/, size_t size, off_t offset, fuse_file_info* info) {
  Filesystem& fs = request.fs;
  const OpenFilePtr handle = TRY(fs.open_files.get(info->fh));
  OpenFile& directory = *handle;
  Batch batch(fs.source, directory.node->key, size, offset);

  const Lock lock(directory.mutex);
  const std::shared_ptr<const Listing> listing = hot_listing(fs, directory.fd->get());
  if (listing && fill_from_listing(*listing, batch)) {
    if (offset == 0) ++fs.hot_directory_hits;
  } else {
    TRY(fill_from_source(directory, batch));
  }
  directory.note_in_use();
  if (request.waited()) request.record(directory.first_wait());
  fuse_reply_buf(request.take(), batch.bytes().data(), batch.bytes().size());
  return {};
}

}  // namespace augurfs::handlers
