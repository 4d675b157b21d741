#pragma once

#include <absl/container/flat_hash_map.h>

#include <algorithm>
#include <cstdint>
#include <utility>
#include <vector>

#include "base/codec.h"

namespace augurfs {

// A hash map of at most `capacity` entries. When full it drops the stalest eighth, sparing entries that
// were touched more than once (up to three quarters of it), so that one long scan displaces only itself.
// The key is an enum. References last until the next touch() or erase_if().
template <typename Key, typename Value>
class BoundedMap {
 public:
  explicit BoundedMap(size_t capacity) : capacity_(std::max<size_t>(capacity, 8)) {}

  [[nodiscard]] const Value* find(Key key) const {
    const auto found = slots_.find(key);
    return found == slots_.end() ? nullptr : &found->second.value;
  }

  // Without marking it as used.
  [[nodiscard]] Value* find(Key key) { return const_cast<Value*>(std::as_const(*this).find(key)); }

  // The entry, made if need be, and marked as just used.
  Value& touch(Key key) {
    if (slots_.size() >= capacity_ && !slots_.contains(key)) shed();
    const auto [slot, added] = slots_.try_emplace(key);
    slot->second.stamp = (++clock_ << 1U) | (added ? 0 : kProven);
    return slot->second.value;
  }

  // Without what the values own.
  [[nodiscard]] size_t memory_bytes() const { return slots_.capacity() * (sizeof(*slots_.begin()) + 1); }

  void erase(Key key) { slots_.erase(key); }
  // `condition(key, value)` may change the values that stay. It shrinks if little is left.
  template <typename Condition>
  void erase_if(const Condition& condition) {
    for (auto slot = slots_.begin(); slot != slots_.end();) {
      const auto judged = slot++;
      if (condition(judged->first, judged->second.value)) slots_.erase(judged);
    }
    if (slots_.size() < slots_.capacity() / 3) slots_.rehash(0);
  }
  void clear() { slots_.clear(); }
  [[nodiscard]] size_t size() const { return slots_.size(); }

  template <typename Visit>
  void for_each(const Visit& visit) const {
    for (const auto& [key, slot] : slots_) visit(key, slot.value);
  }

  // `save_value(value)` writes one value to `out`; `load_value(value)` reads one from `in`. They come in the
  // order of their last use.
  template <typename SaveValue>
  void save(Encoder& out, const SaveValue& save_value) const {
    std::vector<std::pair<uint64_t, const std::pair<const Key, Slot>*>> by_stamp;
    by_stamp.reserve(slots_.size());
    for (const auto& entry : slots_) by_stamp.emplace_back(entry.second.stamp, &entry);
    std::ranges::sort(by_stamp);
    out.number(slots_.size());
    for (const auto& [stamp, entry] : by_stamp) {
      out.word64(static_cast<uint64_t>(entry->first));
      out.number(stamp);
      save_value(entry->second.value);
    }
  }

  template <typename LoadValue>
  void load(Decoder& in, const LoadValue& load_value) {
    const uint64_t count = in.count();
    slots_.reserve(std::min<size_t>(count, capacity_));
    for (uint64_t i = 0; i < count && in.ok(); ++i) {
      if (slots_.size() >= capacity_) shed();
      Slot& slot = slots_[static_cast<Key>(in.word64())];
      slot.stamp = in.number();
      clock_ = std::max(clock_, slot.stamp >> 1U);
      load_value(slot.value);
    }
  }

 private:
  static constexpr uint64_t kProven = 1;

  struct Slot {
    Value value{};
    uint64_t stamp = 0;
  };

  static uint64_t nth_smallest(std::vector<uint64_t>& stamps, size_t n) {
    std::ranges::nth_element(stamps, stamps.begin() + static_cast<ptrdiff_t>(n));
    return stamps[n];
  }

  void shed() {
    std::vector<uint64_t> stamps;
    for (const auto& [key, slot] : slots_) {
      if ((slot.stamp & kProven) != 0) stamps.push_back(slot.stamp);
    }
    const size_t most_spared = capacity_ / 4 * 3;
    const uint64_t spared_from =
        stamps.size() > most_spared ? nth_smallest(stamps, stamps.size() - most_spared) : 0;
    const auto spared = [&](const Slot& slot) {
      return (slot.stamp & kProven) != 0 && slot.stamp > spared_from;
    };

    stamps.clear();
    for (const auto& [key, slot] : slots_) {
      if (!spared(slot)) stamps.push_back(slot.stamp);
    }
    const uint64_t newest_dropped = nth_smallest(stamps, capacity_ / 8 - 1);
    absl::erase_if(slots_, [&](const auto& entry) {
      return !spared(entry.second) && entry.second.stamp <= newest_dropped;
    });
  }

  size_t capacity_;
  uint64_t clock_ = 0;
  absl::flat_hash_map<Key, Slot> slots_;
};

}  // namespace augurfs
