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
  Share& share = shares_[any_run_of(place.owner)];
  (first_use ? share.used_once : share.used_again)[place.tick] = key;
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
  const auto share = shares_.find(any_run_of(place.owner));
  if (share == shares_.end()) return;
  share->second.used_once.erase(place.tick);
  share->second.used_again.erase(place.tick);
  if (share->second.size() == 0) shares_.erase(share);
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

  const auto share = shares_.find(any_run_of(asker));
  const Share* own = share == shares_.end() ? nullptr : &share->second;
  // The latest of its own it may still be reading.
  if (own != nullptr && own->used_once.size() > 1) return own->used_once.begin()->second;
  // Guesses may take a third of the places from files that have proved useful, and no more.
  if (2 * expected_.size() > used_.size()) return std::nullopt;
  if (own != nullptr && own->used_again.size() > 1 && 3 * own->size() > used_.size())
    return own->used_again.begin()->second;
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
