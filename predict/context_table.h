#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <span>
#include <utility>
#include <vector>

namespace augurfs {

// The 46 bits of a key that a ContextTable looks at, and keeps.
struct ContextKey {
  static uint32_t check_of(uint64_t key) { return static_cast<uint32_t>(key >> 16U); }
  static uint64_t mark_of(uint64_t key) { return std::max<uint64_t>(key >> 50U, 1); }
  static uint64_t from(uint32_t check, uint64_t mark) { return mark << 50U | uint64_t{check} << 16U; }
};

// A lossy hash table for keys that are good hashes already, made for a stream of which most keys never come
// again. It grows when half full, up to its limit. A new key that finds its eight places taken replaces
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
    return slot.check == ContextKey::check_of(key) ? &slot.value : nullptr;
  }

  // Counts a use of the entry, if it is there. It lasts until the next touch().
  Value* use(uint64_t key) {
    const size_t way = tagged_way(key);
    if (way == kWays || slots_[bucket_of(key) * kWays + way].check != ContextKey::check_of(key))
      return nullptr;
    uint16_t& tag = tags_[bucket_of(key)][way];
    if ((tag & kUses) < kUses) ++tag;
    return &slots_[bucket_of(key) * kWays + way].value;
  }

  // The same, and makes the entry if need be.
  Value& touch(uint64_t key) {
    if (Value* value = use(key)) return *value;
    size_t way = tagged_way(key);
    if (way == kWays) way = way_for_new(key);
    tags_[bucket_of(key)][way] = tag_of(key);
    return (slots_[bucket_of(key) * kWays + way] = {ContextKey::check_of(key), {}}).value;
  }

  void erase(uint64_t key) {
    if (find(key) == nullptr) return;
    tags_[bucket_of(key)][tagged_way(key)] = 0;
    --size_;
  }

  // It shrinks as far as leaves it a quarter full, at which hardly a bucket overflows.
  template <typename Condition>
  void erase_if(const Condition& condition) {
    for (size_t i = 0; i < slots_.size(); ++i) {
      uint16_t& tag = tags_[i / kWays][i % kWays];
      if (tag == 0 || !condition(key_in(slots_[i], tag), slots_[i].value)) continue;
      tag = 0;
      --size_;
    }
    const size_t enough = std::max(kFirstBuckets, std::bit_ceil(4 * size_ / kWays));
    if (enough < tags_.size()) resize(enough);
  }

  void reserve(uint64_t slots) {
    const size_t buckets = std::bit_floor(std::min<uint64_t>(slots / kWays, most_buckets_));
    if (buckets > tags_.size()) resize(buckets);
  }
  [[nodiscard]] size_t slots() const { return slots_.size(); }
  [[nodiscard]] size_t size() const { return size_; }
  [[nodiscard]] size_t memory_bytes() const {
    return tags_.size() * sizeof(Tags) + slots_.size() * sizeof(Slot);
  }

  template <typename Visit>
  void for_each(const Visit& visit) const {
    for (size_t i = 0; i < slots_.size(); ++i) {
      if (const uint16_t tag = tags_[i / kWays][i % kWays]; tag != 0)
        visit(key_in(slots_[i], tag), slots_[i].value);
    }
  }

 private:
  static constexpr size_t kWays = 8;
  static constexpr size_t kFirstBuckets = 1024;
  // A tag is 0 for a free slot. Its low bits count uses.
  static constexpr uint16_t kUses = 3;
  static constexpr uint64_t kEvictionsPerAging = 16;

  using Tags = std::array<uint16_t, kWays>;

  // None lies across two of the processor's cache lines.
  struct alignas(std::bit_ceil(sizeof(Value))) Slot {
    uint32_t check = 0;
    Value value{};
  };

  static uint16_t tag_of(uint64_t key) { return static_cast<uint16_t>(ContextKey::mark_of(key) << 2U); }
  static uint64_t key_in(const Slot& slot, uint16_t tag) { return ContextKey::from(slot.check, tag >> 2U); }
  [[nodiscard]] size_t bucket_of(uint64_t key) const {
    return ContextKey::check_of(key) & (tags_.size() - 1);
  }

  [[nodiscard]] size_t free_way(uint64_t key) const {
    const Tags& tags = tags_[bucket_of(key)];
    return static_cast<size_t>(std::ranges::find(tags, 0) - tags.begin());
  }

  [[nodiscard]] size_t tagged_way(uint64_t key) const {
    const Tags& tags = tags_[bucket_of(key)];
    // Four tags at a time: a lane is zero where its tag matches, and the lowest such lane borrows.
    constexpr uint64_t kLanes = 0x0001000100010001;
    static_assert(std::endian::native == std::endian::little);
    size_t first = 0;
    for (const uint64_t word : std::bit_cast<std::array<uint64_t, kWays / 4>>(tags)) {
      const uint64_t lanes = (word & ~(kLanes * kUses)) ^ (kLanes * tag_of(key));
      if (const uint64_t zeros = (lanes - kLanes) & ~lanes & (kLanes << 15U); zeros != 0)
        return first + static_cast<size_t>(std::countr_zero(zeros)) / 16;
      first += 4;
    }
    return kWays;
  }

  size_t way_for_new(uint64_t key) {
    if (tags_.size() < most_buckets_ && 2 * size_ > slots_.size() && free_way(key) == kWays)
      resize(std::min(4 * tags_.size(), most_buckets_));
    if (const size_t way = free_way(key); way < kWays) {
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

  void resize(size_t buckets) {
    std::vector<Tags> old_tags(buckets);
    std::vector<Slot> old_slots(kWays * buckets);
    tags_.swap(old_tags);
    slots_.swap(old_slots);
    size_ = 0;
    for (size_t i = 0; i < old_slots.size(); ++i) {
      const uint16_t tag = old_tags[i / kWays][i % kWays];
      const uint64_t key = key_in(old_slots[i], tag);
      const size_t way = tag == 0 ? kWays : free_way(key);
      // Buckets that are joined may hold the same tag twice.
      if (way == kWays || tagged_way(key) < kWays) continue;
      tags_[bucket_of(key)][way] = tag;
      slots_[bucket_of(key) * kWays + way] = old_slots[i];
      ++size_;
    }
  }

  size_t most_buckets_;
  size_t size_ = 0;
  uint64_t evictions_ = 0;
  std::vector<Tags> tags_;
  std::vector<Slot> slots_;
};

}  // namespace augurfs
