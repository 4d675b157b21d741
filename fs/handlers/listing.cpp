#include <dirent.h>

#include "fs/handlers.h"
#include "fs/handlers/finding.h"

namespace augurfs::handlers {
namespace {

using Items = std::vector<Listing::Item>;
// The size of an entry in a reply.
using Measure = size_t (*)(const char* name);

// No entry of a reply takes less.
constexpr size_t kSmallestEntry = 32;
// The kernel counts an entry's time from the reply. Twice this fits into what kKernelTimeout leaves of a
// second.
constexpr auto kLongestInspection = 40ms;

// Only a read of the source can update the access time.
std::shared_ptr<const Listing> hot_listing(Filesystem& fs, int fd) {
  const auto st = stat_of(fd);
  const HotEntryPtr entry = st && !fs.source.access_time_due(*st) ? fs.hot.find(*st) : nullptr;
  return entry ? entry->listing : nullptr;
}

// As many entries from `offset` on as fit into `size` bytes.
Result<Items> next_items(Request& request, OpenFile& directory, off_t offset, size_t size, Measure measure) {
  Filesystem& fs = request.fs;
  const InodeKey key = directory.node->key;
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
  directory.note_in_use();
  if (request.waited()) request.record(directory.first_wait());

  Items items;
  size_t used = 0;
  for (const Listing::Item& item : cursor.items()) {
    used += measure(item.name.c_str());
    if (used > size) break;
    items.push_back(item);
  }
  return items;
}

bool is_dots(const Listing::Item& item) { return item.name == "." || item.name == ".."; }
size_t count_names(const Items& items) {
  return items.size() - static_cast<size_t>(std::ranges::count_if(items, is_dots));
}

Stat number_and_type(const Source& source, InodeKey directory, const Listing::Item& item) {
  Stat st{};
  st.st_ino = source.shown_inode({directory.device, item.inode});
  st.st_mode = static_cast<mode_t>(DTTOIF(item.type));
  return st;
}

// The directory, if its entries may come with attributes. Where another user's rights or a second try are at
// stake, each name needs a lookup of its own.
std::optional<Place> place_to_inspect(Request& request, const NodePtr& directory) {
  Filesystem& fs = request.fs;
  if ((request.caller.uid != 0 && request.caller.uid != fs.uid) || fs.retries.in_progress(request.thread()))
    return std::nullopt;
  auto place = fs.tree.open(directory, O_PATH);
  return place && !place->doubted ? std::optional(std::move(*place)) : std::nullopt;
}

// The reply may be a while in coming, and an open meanwhile would count on the kernel to have it.
void expire_if_changed(const Filesystem& fs, const Place& place) {
  Node& node = *place.node;
  const Lock lock(node.mutex);
  if (node.told_access.mode != 0 && node.told != FileVersion::of(place.st))
    fs.kernel.expire_attributes(node.id);
}

// Counts a lookup of what it returns.
std::optional<fuse_entry_param> inspect(Request& request, const Place& directory, const Listing::Item& item) {
  Filesystem& fs = request.fs;
  request.leave_gates();
  request.enter(name_gate(directory.node->key, item.name));
  const auto found = find_name(request, directory, item.name.c_str());
  if (!found) return std::nullopt;
  // A mountpoint is listed with the number of the inode that it covers.
  if (found->node->key != InodeKey{directory.node->key.device, item.inode}) {
    fs.forget(found->node->id, 1);
    return std::nullopt;
  }
  if (found->node->is_cold()) fs.cold_keeper.note_seen();
  expire_if_changed(fs, *found);
  return request.entry_for(*found, lease_if_asked_before(fs, directory, item.name.c_str(), *found));
}

}  // namespace

Status readdir(Request& request, fuse_ino_t /*id*/, size_t size, off_t offset, fuse_file_info* info) {
  const OpenFilePtr directory = TRY(request.fs.open_files.get(info->fh));
  const Items items = TRY(next_items(request, *directory, offset, size, [](const char* name) {
    return fuse_add_direntry(nullptr, nullptr, 0, name, nullptr, 0);
  }));
  request.fs.inspectors.note_listing(request.thread(), count_names(items), false);

  const auto bytes = std::make_unique_for_overwrite<char[]>(size);
  size_t used = 0;
  for (const Listing::Item& item : items) {
    const Stat st = number_and_type(request.fs.source, directory->node->key, item);
    used += fuse_add_direntry(nullptr, &bytes[used], size - used, item.name.c_str(), &st, item.next_offset);
  }
  fuse_reply_buf(request.take(), bytes.get(), used);
  return {};
}

Status readdirplus(Request& request, fuse_ino_t /*id*/, size_t size, off_t offset, fuse_file_info* info) {
  Filesystem& fs = request.fs;
  const OpenFilePtr directory = TRY(fs.open_files.get(info->fh));
  const Items items = TRY(next_items(request, *directory, offset, size, [](const char* name) {
    return fuse_add_direntry_plus(nullptr, nullptr, 0, name, nullptr, 0);
  }));
  const std::optional<Place> inspected =
      fs.inspectors.note_listing(request.thread(), count_names(items), true)
          ? place_to_inspect(request, directory->node)
          : std::nullopt;

  std::vector<fuse_entry_param> entries;
  entries.reserve(items.size());
  for (const Listing::Item& item : items) {
    const bool wanted = inspected && !is_dots(item) && request.age() < kLongestInspection;
    const std::optional<fuse_entry_param> entry = wanted ? inspect(request, *inspected, item) : std::nullopt;
    entries.push_back(entry.value_or(fuse_entry_param{}));
    if (!entry) entries.back().attr = number_and_type(fs.source, directory->node->key, item);
  }

  const auto bytes = std::make_unique_for_overwrite<char[]>(size);
  size_t used = 0;
  if (inspected) std::ignore = fs.faults.at("listing.inspected");
  const bool too_old = request.age() > 2 * kLongestInspection;
  for (size_t i = 0; i < items.size(); ++i) {
    fuse_entry_param& entry = entries[i];
    if (too_old) entry.attr_timeout = entry.entry_timeout = 0;
    used += fuse_add_direntry_plus(nullptr, &bytes[used], size - used, items[i].name.c_str(), &entry,
                                   items[i].next_offset);
  }
  if (fuse_reply_buf(request.take(), bytes.get(), used) == 0) return {};
  for (const fuse_entry_param& entry : entries) fs.forget(NodeId{entry.ino}, 1);
  return {};
}

}  // namespace augurfs::handlers
