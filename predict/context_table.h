#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <utility>
#include <vector>

namespace augurfs {

// A lossy hash table for keys that are good hashes already, made for a stream of which most keys never come
// again. It doubles when half full, up to its limit. A new key that finds its eight places taken replaces
// the least used, so at the limit no operation ever sweeps the table. A key that is absent costs one look at
// a small array of tags.
template <typename Value>
class ContextTable {
 public:
  explicit ContextTable(size_t capacity)
      : most_buckets_(std::bit_ceil(std::max<size_t>(capacity / kWays, 1))),
        tags_(std::min(most_buckets_, kFirstBuckets)),
        slots_(tags_.size() * kWays) {}

  // Memory is slow, but many reads can be on their way at once: call these for all keys, in this order,
  // before finding any.
  void prefetch_tags(uint64_t key) const { __builtin_prefetch(&tags_[bucket_of(key)]); }
  void prefetch_value(uint64_t key) const {
    if (const size_t way = tagged_way(key); way < kWays)
      __builtin_prefetch(&slots_[bucket_of(key) * kWays + way]);
  }

  [[nodiscard]] const Value* find(uint64_t key) const {
    const size_t way = tagged_way(key);
    if (way == kWays) return nullptr;
    const Slot& slot = slots_[bucket_of(key) * kWays + way];
    return slot.key == key ? &slot.value : nullptr;
  }

  // The entry, made if need be, and counted as used. It lasts until the next call.
  Value& touch(uint64_t key) {
    size_t way = tagged_way(key);
    if (way < kWays && slots_[bucket_of(key) * kWays + way].key == key) {
      uint16_t& tag = tags_[bucket_of(key)][way];
      if ((tag & kUses) < kUses) ++tag;
      return slots_[bucket_of(key) * kWays + way].value;
    }
    if (way == kWays) way = way_for_new(key);
    tags_[bucket_of(key)][way] = tag_of(key);
    return (slots_[bucket_of(key) * kWays + way] = {key, {}}).value;
  }

  void reserve(size_t entries) {
    while (tags_.size() < most_buckets_ && slots_.size() < 2 * entries) grow();
  }
  [[nodiscard]] size_t size() const { return size_; }
  [[nodiscard]] size_t memory_bytes() const {
    return tags_.size() * sizeof(Tags) + slots_.size() * sizeof(Slot);
  }

  template <typename Visit>
  void for_each(const Visit& visit) const {
    for (size_t i = 0; i < slots_.size(); ++i) {
      if (tags_[i / kWays][i % kWays] != 0) visit(slots_[i].key, slots_[i].value);
    }
  }

 private:
  static constexpr size_t kWays = 8;
  static constexpr size_t kFirstBuckets = 512;
  // A tag is 0 for a free slot. Its low bits count uses.
  static constexpr uint16_t kUses = 3;
  static constexpr uint64_t kEvictionsPerAging = 16;

  using Tags = std::array<uint16_t, kWays>;

  struct alignas(64) Slot {
    uint64_t key = 0;
    Value value{};
  };

  static uint16_t tag_of(uint64_t key) {
    return static_cast<uint16_t>(std::max<uint64_t>(key >> 50U, 1) << 2U);
  }
  [[nodiscard]] size_t bucket_of(uint64_t key) const { return (key >> 16U) & (tags_.size() - 1); }

  [[nodiscard]] size_t tagged_way(uint64_t key) const {
    const Tags& tags = tags_[bucket_of(key)];
    unsigned matches = 1U << kWays;
    for (size_t way = 0; way < kWays; ++way) matches |= ((tags[way] ^ tag_of(key)) <= kUses ? 1U : 0U) << way;
    return static_cast<size_t>(std::countr_zero(matches));
  }

  size_t way_for_new(uint64_t key) {
    const auto free_way = [&] {
      return static_cast<size_t>(std::ranges::find(tags_[bucket_of(key)], 0) - tags_[bucket_of(key)].begin());
    };
    if (tags_.size() < most_buckets_ && 2 * size_ > slots_.size() && free_way() == kWays) grow();
    if (const size_t way = free_way(); way < kWays) {
      ++size_;
      return way;
    }
    Tags& tags = tags_[bucket_of(key)];
    ++evictions_;
    const size_t start = evictions_ + evictions_ / kEvictionsPerAging;
    size_t least = start % kWays;
    for (size_t i = 0; i < kWays; ++i) {
      const size_t way = (start + i) % kWays;
      if (evictions_ % kEvictionsPerAging == 0 && (tags[way] & kUses) > 0) --tags[way];
      if ((tags[way] & kUses) < (tags[least] & kUses)) least = way;
    }
    return least;
  }

  void grow() {
    const std::vector<Tags> old_tags = std::exchange(tags_, std::vector<Tags>(2 * tags_.size()));
    const std::vector<Slot> old_slots = std::exchange(slots_, std::vector<Slot>(2 * slots_.size()));
    for (size_t i = 0; i < old_slots.size(); ++i) {
      if (old_tags[i / kWays][i % kWays] == 0) continue;
      const size_t bucket = bucket_of(old_slots[i].key);
      tags_[bucket][i % kWays] = old_tags[i / kWays][i % kWays];
      slots_[bucket * kWays + i % kWays] = old_slots[i];
    }
  }

  size_t most_buckets_;
  size_t size_ = 0;
  uint64_t evictions_ = 0;
  std::vector<Tags> tags_;
  std::vector<Slot> slots_;
};

}  // namespace augurfs
