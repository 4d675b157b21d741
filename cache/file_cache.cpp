#include "cache/file_cache.h"

#include "base/thread.h"

namespace augurfs {
namespace {

// A demand read may have to wait for one such run.
constexpr uint64_t kBlocksPerRead = 8;

uint64_t blocks_in(uint64_t bytes) { return (bytes + FileCache::kBlockBytes - 1) / FileCache::kBlockBytes; }

bool is_guess(FileCache::Reason reason) { return reason <= FileCache::Reason::guess; }

}  // namespace

Status FileCache::load(const Load& load, const Reader& read) {
  if (shelf_life_ && !is_guess(load.reason)) {
    // What is to last is read anew.
    const Lock lock(mutex_);
    if (const Entry* held = find(load.key, load.version); held != nullptr && held->expires) erase(load.key);
  }
  bool begun = false;
  for (const Range& range : load.ranges) TRY(load_range(load, range, read, begun));
  if (is_guess(load.reason) || load.version.size == 0) return {};

  const Lock lock(mutex_);
  Entry* entry = find(load.key, load.version);
  if (entry == nullptr) return fail(ESTALE);
  entry->expires.reset();
  if (load.reason == Reason::pin) pin(load.key, *entry);
  order_.use(load.key);
  return {};
}

Status FileCache::load_range(const Load& load, Range range, const Reader& read, bool& begun) {
  const uint64_t end = blocks_in(std::min(range.end(), load.version.size));
  for (uint64_t next = range.offset / kBlockBytes; next < end;) {
    Claim run;
    {
      const Lock lock(mutex_);
      run = TRY(claim(load, next, end, begun));
    }
    if (run.blocks.empty()) break;
    begun = true;
    next = run.first + run.blocks.size();

    std::vector<iovec> memory;
    for (const auto& block : run.blocks) block->pages.gather(0, block->length, memory);
    const Result<Origin> outcome = guarded([&] { return read(memory, run.first * kBlockBytes); });

    const Lock lock(mutex_);
    for (const auto& block : run.blocks) {
      block->state = outcome ? Block::State::ready : Block::State::failed;
      block->origin = outcome.value_or(Origin::source);
    }
    block_settled_.notify_all();
    if (outcome) continue;
    erase(load.key);
    return Failure(outcome.error());
  }
  return {};
}

Result<FileCache::Claim> FileCache::claim(const Load& load, uint64_t first, uint64_t end, bool begun) {
  const Entry* held = find(load.key, load.version);
  if (held == nullptr && begun) return fail(ESTALE);  // Dropped while it was being read.
  const auto has = [&](uint64_t index) { return held != nullptr && held->blocks.contains(index); };
  while (first < end && has(first)) ++first;
  uint64_t last = first;
  while (last < end && last - first < kBlocksPerRead && !has(last)) ++last;

  Claim run{first, {}};
  for (uint64_t index = first; index < last; ++index) {
    const size_t length = std::min(kBlockBytes, load.version.size - index * kBlockBytes);
    auto pages = allocate(load, length);
    if (!pages) return fail(ENOSPC);
    run.blocks.push_back(std::make_shared<Block>(Block{std::move(*pages), length}));
  }
  if (run.blocks.empty()) return run;

  Entry& entry = entry_for(load);
  for (const auto& block : run.blocks) {
    entry.blocks[first++] = block;
    entry.bytes += block->pages.bytes();
    if (entry.pinned) counts_.pinned_bytes += block->pages.bytes();
  }
  return run;
}

FileCache::Entry& FileCache::entry_for(const Load& load) {
  const auto [slot, added] = entries_.try_emplace(load.key);
  if (added) {
    slot->second.version = load.version;
    slot->second.unused_guess = is_guess(load.reason);
    if (is_guess(load.reason)) ++counts_.issued;
    if (is_guess(load.reason) && shelf_life_) slot->second.expires = Clock::now() + *shelf_life_;
    order_.add(load.key, load.owner, Clock::now());
    if (!is_guess(load.reason)) order_.use(load.key);
  }
  return slot->second;
}

std::optional<PagePool::Pages> FileCache::allocate(const Load& load, size_t bytes) {
  while (true) {
    if (auto pages = pool_.allocate(bytes)) return pages;
    auto victim = is_guess(load.reason)
                      ? order_.victim(load.owner, load.reason == Reason::idle_guess, Clock::now())
                      : order_.any_victim_but(load.key);
    if (!victim || *victim == load.key) return std::nullopt;
    erase(*victim);
  }
}

FileCache::Entry* FileCache::find(InodeKey key, const FileVersion& version) {
  const auto found = entries_.find(key);
  if (found == entries_.end()) return nullptr;
  if (found->second.version == version && !found->second.has_expired()) return &found->second;
  erase(key);
  return nullptr;
}

std::optional<FileCache::Slice> FileCache::read(InodeKey key, const FileVersion& version, Range range) {
  const Lock lock(mutex_);
  Entry* entry = find(key, version);
  const uint64_t end = std::min(range.end(), version.size);
  if (entry == nullptr || range.offset >= end) return std::nullopt;

  Slice slice;
  slice.bytes = end - range.offset;
  for (uint64_t at = range.offset; at < end;) {
    const auto block = entry->blocks.find(at / kBlockBytes);
    if (block == entry->blocks.end()) return std::nullopt;
    const size_t length = std::min(end - at, kBlockBytes - at % kBlockBytes);
    block->second->pages.gather(at % kBlockBytes, length, slice.memory);
    slice.blocks.push_back(block->second);
    at += length;
  }
  if (entry->unused_guess) mark_used(key, *entry);
  entry->opened = true;

  for (const auto& block : slice.blocks) {
    while (block->state == Block::State::loading) block_settled_.wait(mutex_);
    if (block->state == Block::State::failed) return std::nullopt;
    if (block->origin == Origin::hot_region) slice.origin = Origin::hot_region;
  }
  counts_.served_bytes += slice.bytes;
  return slice;
}

bool FileCache::note_open(InodeKey key, const FileVersion& version) {
  const Lock lock(mutex_);
  Entry* entry = find(key, version);
  if (entry == nullptr) return false;
  if (std::exchange(entry->opened, true) && entry->expires) {
    erase(key);
    return false;
  }
  mark_used(key, *entry);
  return true;
}

void FileCache::note_close(InodeKey key) {
  if (!shelf_life_) return;
  const Lock lock(mutex_);
  const auto found = entries_.find(key);
  if (found != entries_.end() && found->second.expires && !found->second.unused_guess) erase(key);
}

void FileCache::mark_used(InodeKey key, Entry& entry) {
  if (std::exchange(entry.unused_guess, false)) ++counts_.used;
  order_.use(key);
}

void FileCache::pin(InodeKey key, Entry& entry) {
  if (!std::exchange(entry.pinned, true)) counts_.pinned_bytes += entry.bytes;
  order_.remove(key);
}

bool FileCache::holds(InodeKey key) const {
  const Lock lock(mutex_);
  const auto found = entries_.find(key);
  return found != entries_.end() && !found->second.has_expired();
}

std::optional<FileCache::Holding> FileCache::holding(InodeKey key, const FileVersion& version) const {
  const Lock lock(mutex_);
  const auto found = entries_.find(key);
  if (found == entries_.end() || found->second.version != version || found->second.has_expired())
    return std::nullopt;
  Holding holding{0, found->second.pinned};
  for (const auto& [index, block] : found->second.blocks) holding.bytes += block->length;
  return holding;
}

bool FileCache::erase(InodeKey key) {
  const auto found = entries_.find(key);
  if (found == entries_.end()) return false;
  if (found->second.unused_guess) ++counts_.wasted;
  if (found->second.pinned) counts_.pinned_bytes -= found->second.bytes;
  order_.remove(key);
  entries_.erase(found);
  return true;
}

bool FileCache::drop(InodeKey key) {
  const Lock lock(mutex_);
  return erase(key);
}

void FileCache::drop_unpinned() {
  const Lock lock(mutex_);
  while (const auto victim = order_.any_victim_but({})) erase(*victim);
}

size_t FileCache::drop_all() {
  const Lock lock(mutex_);
  std::vector<InodeKey> keys;
  keys.reserve(entries_.size());
  for (const auto& [key, entry] : entries_) keys.push_back(key);
  for (const InodeKey key : keys) erase(key);
  return keys.size();
}

void FileCache::abandon(ProcessId owner) {
  const Lock lock(mutex_);
  order_.abandon(owner);
}

FileCache::Counts FileCache::counts() const {
  const Lock lock(mutex_);
  Counts counts = counts_;
  counts.files = entries_.size();
  counts.memory = pool_.usage();
  return counts;
}

}  // namespace augurfs
