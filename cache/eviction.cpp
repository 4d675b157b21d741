#include "cache/eviction.h"

namespace augurfs {
namespace {
constexpr auto kPatience = 10s;
}

void EvictionOrder::add(InodeKey key, ProcessId owner, Time now) {
  remove(key);
  places_[key] = {owner, now, ++clock_};
  expected_[clock_] = key;
  expected_by_owner_[{owner, clock_}] = key;
}

void EvictionOrder::use(InodeKey key) {
  const auto found = places_.find(key);
  if (found == places_.end()) return;
  Place& place = found->second;
  const bool first_use = !used_.contains(place.tick);
  unlist(place);
  place.tick = ++clock_;
  used_[place.tick] = key;
  if (first_use) used_by_owner_alone_[{any_run_of(place.owner), place.tick}] = key;
}

void EvictionOrder::remove(InodeKey key) {
  const auto found = places_.find(key);
  if (found == places_.end()) return;
  unlist(found->second);
  places_.erase(found);
}

void EvictionOrder::unlist(const Place& place) {
  abandoned_.erase(place.tick);
  expected_.erase(place.tick);
  used_.erase(place.tick);
  expected_by_owner_.erase({place.owner, place.tick});
  used_by_owner_alone_.erase({any_run_of(place.owner), place.tick});
}

void EvictionOrder::abandon(ProcessId owner) {
  auto entry = expected_by_owner_.lower_bound({owner, 0});
  while (entry != expected_by_owner_.end() && entry->first.first == owner) {
    abandoned_.insert(expected_.extract(entry->first.second));
    entry = expected_by_owner_.erase(entry);
  }
}

std::optional<InodeKey> EvictionOrder::victim(ProcessId asker, bool spare_used, Time now) const {
  if (!abandoned_.empty()) return abandoned_.begin()->second;
  if (!expected_.empty() && now - places_.at(expected_.begin()->second).added > kPatience) {
    return expected_.begin()->second;
  }
  if (spare_used || used_.empty()) return std::nullopt;

  // The latest of its own it may still be reading.
  const auto own = used_by_owner_alone_.lower_bound({any_run_of(asker), 0});
  const auto is_own = [&](auto entry) {
    return entry != used_by_owner_alone_.end() && entry->first.first == any_run_of(asker);
  };
  if (is_own(own) && is_own(std::next(own))) return own->second;
  // Guesses may take a third of the places from files that have proved useful, and no more.
  if (2 * expected_.size() > used_.size()) return std::nullopt;
  return used_.begin()->second;
}

std::optional<InodeKey> EvictionOrder::any_victim_but(InodeKey key) const {
  for (const auto* queue : {&abandoned_, &expected_, &used_}) {
    for (const auto& [tick, victim] : *queue) {
      if (victim != key) return victim;
    }
  }
  return std::nullopt;
}

}  // namespace augurfs
