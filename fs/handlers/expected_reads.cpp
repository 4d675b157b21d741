#include "fs/handlers/expected_reads.h"

#include <fcntl.h>

namespace augurfs::handlers {
namespace {

using able::Property;

constexpr uint64_t kPage = 4 * kKiB;
// A file that is not read back within this many bytes is not slowed down any longer.
constexpr uint64_t kMostExposed = 4 * kMiB;

}  // namespace

void fetch_if_read_whole(Filesystem& fs, OpenFile& file, const Stat& st) {
  const auto size = static_cast<uint64_t>(st.st_size);
  if (!fs.speculates || size <= able::kSmallSize || size > fs.cache.limit().count / 4 || !file.opening ||
      file.kept_pages)
    return;
  const Event& opening = *file.opening;
  if (opening.access == Access::write || opening.access == Access::read_write) return;
  if (fs.hot.is_loading() || fs.cache.holds(file.node->key) || fs.hot.has_copy(file.node->key) ||
      !FileVersion::of(st).settled())
    return;
  if (fs.attribute_trees.forest()->chance(Property::read_whole, {opening.path, opening.exe, opening.uid,
                                                                 opening.gid}) < AttributeTrees::kSure ||
      fs.exclusions.covers(opening.path))
    return;

  // It has a lane beside the process's chain, and counts as the program's, so a scan recycles its own memory.
  Scheduler::Orders orders;
  orders.process = process_id(program_id(opening.exe, opening.uid), Pid{});
  orders.has_waited = opening.waited;
  orders.replaces = orders.abandons = true;
  orders.urgent.push_back({file_id(opening.path), opening.path, {{0, size}}});
  fs.scheduler.submit(std::move(orders));
  file.fetched_whole = true;
  ++fs.fetched_whole;
}

void predict_reads(Filesystem& fs, OpenFile& file, const able::Birth& birth) {
  file.exposes_reads = birth.access == Access::read_write;
  file.write_only = fs.speculates &&
                    fs.attribute_trees.forest()->chance(Property::write_only, birth) >= AttributeTrees::kSure;
}

// The kernel keeps the pages that a write fills, and would answer the creator's reads of them unseen. Until
// one read has come, they are taken from it.
void expose_reads(Filesystem& fs, OpenFile& file, Range written) {
  const uint64_t start = (written.offset + kPage - 1) / kPage * kPage;
  const uint64_t end = written.end() / kPage * kPage;
  if (!file.exposes_reads || start >= end) return;
  {
    const Lock lock(file.mutex);
    if (file.bytes_read > 0 || file.bytes_written > kMostExposed) return;
  }
  fs.drop_pages_unless_crowded(file.node->id, {start, end - start});
}

void keep_out_of_caches(Filesystem& fs, OpenFile& file) {
  {
    const Lock lock(file.mutex);
    // The kernel has it now. Kept, the files of a scan would come to look useful.
    if (file.fetched_whole && file.bytes_read > 0) fs.cache.drop(file.node->key);
    if (!file.write_only || file.bytes_written == 0 || file.bytes_read > 0) return;
    ++fs.kept_out;
    // The kernel keeps only whole pages.
    if (file.bytes_written < kPage) return;
  }
  // Another's reads and writes would have to be waited for.
  if (!fs.nodes.open_file_of(file.node)) fs.drop_pages_unless_crowded(file.node->id, {});
}

}  // namespace augurfs::handlers
