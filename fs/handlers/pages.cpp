#include "fs/handlers/pages.h"

#include <fcntl.h>

#include "fs/handlers/copies.h"

namespace augurfs::handlers {
namespace {

void store_into_kernel(Filesystem& fs, OpenFile& file, const Stat& st) REQUIRES(file.mutex) {
  std::optional<Copy> copy = find_copy(fs, st, {0, kSmallFile});
  if (!copy) return;
  std::string bytes;
  bytes.reserve(copy->size());
  for (const iovec& part : copy->memory())
    bytes.append(static_cast<const char*>(part.iov_base), part.iov_len);
  if (!fs.kernel.store(file.node->id, std::move(bytes))) return;
  file.bytes_read = copy->size();
  file.kept_pages = true;
  file.counted_as_hot = copy->is_hot();
  if (copy->is_hot()) ++fs.hot_hits;
}

}  // namespace

bool settle_pages(Filesystem& fs, OpenFile& file, const Stat& st, int flags) {
  Node& node = *file.node;
  const FileVersion version = FileVersion::of(st);
  const bool lasts = fs.clock.settled(st) && fs.source.vouches_for(node.key) &&
                     (S_ISDIR(st.st_mode) || version.await_settled(file.fd->get()));
  const std::optional<FileVersion> trusted = lasts ? std::optional(version) : std::nullopt;
  const bool reads = (flags & O_ACCMODE) != O_WRONLY;
  const bool cached = reads && (fs.cache.note_open(node.key, version) || fs.hot.has_copy(node.key));

  const Lock file_lock(file.mutex);
  // The access time can only follow a read that reaches us.
  file.owes_access_time = reads && (flags & O_NOATIME) == 0 && fs.source.access_time_due(st);
  const Lock node_lock(node.mutex);
  if (node.told != version) fs.kernel.expire_attributes(node.id);

  if (std::exchange(node.untouched, false)) {
    // With the mutex held nobody else can open or truncate the file, so a store can neither wait for a
    // locked page nor land on a newer write.
    node.pages = trusted;
    if (cached && version.size <= kSmallFile && version == node.told && !file.owes_access_time) {
      store_into_kernel(fs, file, st);
    }
    return true;
  }
  file.kept_pages = node.pages == version && !file.owes_access_time;
  if (file.kept_pages) return true;
  if (node.pages != version) node.pages.reset();
  file.refilling = trusted;
  return false;
}

}  // namespace augurfs::handlers
