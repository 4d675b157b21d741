#include "fs/handlers/copies.h"

namespace augurfs::handlers {

std::vector<iovec> Copy::memory() {
  return cached ? cached->memory : std::vector<iovec>{{from_region.data(), from_region.size()}};
}

std::optional<Copy> find_copy(Filesystem& fs, const Stat& st, Range range) {
  const FileVersion version = FileVersion::of(st);
  Copy copy{fs.cache.read(InodeKey::of(st), version, range), {}};
  if (copy.cached) return copy;

  const HotEntryPtr entry = fs.hot.find(st);
  if (!entry || range.offset >= version.size) return std::nullopt;
  range.length = std::min(range.length, version.size - range.offset);
  if (!entry->covers(range)) return std::nullopt;
  copy.from_region.resize(range.length);
  const Scheduler::Demand demand(fs.scheduler);
  if (!fs.hot.read(entry, copy.memory(), range.offset, fs.sweeper.in_bulk(file_id(entry->path))))
    return std::nullopt;
  return copy;
}

}  // namespace augurfs::handlers
