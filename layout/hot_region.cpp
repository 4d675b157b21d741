#include "layout/hot_region.h"

#include <absl/container/flat_hash_set.h>

#include <climits>

#include "layout/cold/names.h"

namespace augurfs {

HotEntryPtr HotRegion::entry_of(InodeKey key) const {
  if (key.device != device_ || loading_) return nullptr;
  const Lock lock(mutex_);
  const auto found = by_inode_.find(key.inode);
  return found == by_inode_.end() ? nullptr : found->second;
}

std::shared_ptr<RegionFile> HotRegion::file() const {
  const Lock lock(mutex_);
  return file_;
}

HotEntryPtr HotRegion::find(const Stat& st) {
  HotEntryPtr entry = entry_of(InodeKey::of(st));
  if (!entry) return nullptr;
  if (entry->matches(st)) return serving_ ? entry : nullptr;
  discard(InodeKey::of(st));
  return nullptr;
}

bool HotRegion::has_copy(InodeKey key) const {
  const HotEntryPtr entry = entry_of(key);
  return entry && !entry->pieces.empty();
}

Status HotRegion::read(const HotEntryPtr& entry, std::span<const iovec> memory, uint64_t offset,
                       bool read_ahead) {
  const std::shared_ptr<RegionFile> file = this->file();
  const Range wanted{offset, length_of(memory)};
  if (!file || !entry->covers(wanted)) return fail(ENODATA);
  keeper_(Call::region_read);
  for (const Piece& piece : entry->pieces) {
    const uint64_t start = std::max(wanted.offset, piece.of_file.offset);
    const uint64_t end = std::min(wanted.end(), piece.of_file.end());
    if (start >= end) continue;
    if (read_ahead) file->read_ahead(piece);
    const auto bytes = file->read(piece);
    if (!bytes) {
      discard(entry);
      return Failure(bytes.error());
    }
    scatter(std::string_view(*bytes).substr(start - piece.of_file.offset, end - start), memory,
            start - offset);
  }
  return {};
}

bool HotRegion::lacks(const Stat& directory, std::string_view name) {
  // Some filesystems take different spellings of a character for the same, and all refuse long names.
  if (name.size() > NAME_MAX || std::ranges::any_of(name, [](unsigned char c) { return c >= 0x80; }))
    return false;
  const HotEntryPtr entry = find(directory);
  if (!entry || !entry->listing || !entry->listing->exact) return false;
  const std::string cold = cold_name(name);
  return std::ranges::none_of(entry->listing->items, [&](const Listing::Item& item) {
    return item.name == name || item.name == cold;
  });
}

void HotRegion::prepare_for_writing() {
  await_index();
  // Trouble with the state's disk stops no program.
  if (const auto held = file()) std::ignore = held->secure_stamp();
}

// What is known of a changed directory is not served, but where it lies on the disk is still of use.
void HotRegion::discard(InodeKey key) {
  await_index();
  const HotEntryPtr entry = entry_of(key);
  if (entry && (!entry->pieces.empty() || !entry->target.empty())) discard(entry);
}

void HotRegion::discard(const HotEntryPtr& entry) {
  {
    const Lock lock(mutex_);
    if (!is_live(entry)) return;
    by_path_.erase(file_id(entry->path));
    if (const auto found = by_inode_.find(entry->inode); found != by_inode_.end() && found->second == entry)
      by_inode_.erase(found);
    discarded_.push_back(entry);
  }
  keeper_(Call::copy_discarded);
}

bool HotRegion::is_live(const HotEntryPtr& entry) const {
  const auto found = by_path_.find(file_id(entry->path));
  return found != by_path_.end() && found->second.entry == entry;
}

std::optional<HotRegion::Member> HotRegion::member(FileId file) const {
  await_index();
  const Lock lock(mutex_);
  const auto found = by_path_.find(with_need(file, Need::data));
  if (!serving_ || found == by_path_.end()) return std::nullopt;
  return found->second;
}

HotRegion::Counts HotRegion::counts() const {
  Counts counts;
  if (!serving_) return counts;
  await_index();
  const Lock lock(mutex_);
  counts.groups = groups_.size();
  for (const auto& [file, member] : by_path_) {
    counts.files += member.entry->pieces.empty() ? 0U : 1U;
    counts.directories += member.entry->listing ? 1U : 0U;
    counts.bytes += member.entry->stored_bytes();
  }
  return counts;
}

void HotRegion::set_file(std::shared_ptr<RegionFile> file) {
  const Lock lock(mutex_);
  file_ = std::move(file);
}

std::vector<HotGroup> HotRegion::groups() const {
  const Lock lock(mutex_);
  std::vector<HotGroup> groups;
  for (const auto& group : groups_) {
    HotGroup live;
    for (const HotEntryPtr& entry : *group) {
      if (is_live(entry)) live.push_back(entry);
    }
    if (!live.empty()) groups.push_back(std::move(live));
  }
  return groups;
}

void HotRegion::publish(std::vector<HotGroup> groups) {
  const Lock lock(mutex_);
  const absl::flat_hash_set<HotEntryPtr> discarded(discarded_.begin(), discarded_.end());
  groups_.clear();
  by_inode_.clear();
  by_path_.clear();
  ++layout_;
  size_t entries = 0;
  for (const HotGroup& members : groups) entries += members.size();
  by_inode_.reserve(entries);
  by_path_.reserve(entries);
  for (HotGroup& members : groups) {
    std::erase_if(members, [&](const HotEntryPtr& entry) { return discarded.contains(entry); });
    if (members.empty()) continue;
    const auto group = groups_.emplace_back(std::make_shared<const HotGroup>(std::move(members)));
    for (const HotEntryPtr& entry : *group) {
      by_path_[file_id(entry->path)] = {entry, group};
      // Of the names of one file, one has the copy.
      HotEntryPtr& held = by_inode_[entry->inode];
      if (!held || !entry->pieces.empty()) held = entry;
    }
  }
}

std::vector<HotEntryPtr> HotRegion::take_discarded() {
  const Lock lock(mutex_);
  return std::exchange(discarded_, {});
}

}  // namespace augurfs
