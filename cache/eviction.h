#pragma once

#include <absl/container/flat_hash_map.h>

#include <map>
#include <optional>

#include "base/file_version.h"
#include "trace/file_id.h"

namespace augurfs {

// Decides which cached file makes room for a prefetch. Not thread-safe.
//
// 1. A prefetch that has gone unused: one that its process gave up on, or that has waited long.
// 2. A file that was prefetched for the same program and used just once. A scan therefore recycles its own
//    memory, however much and however often it reads.
// 3. The least recently used file.
//
// A prefetch that is still expected is never displaced by one that is expected later.
class EvictionOrder {
 public:
  using Time = Clock::time_point;

  void add(InodeKey key, ProcessId owner, Time now);
  // The first use is taken to be the owner's.
  void use(InodeKey key);
  void remove(InodeKey key);
  // The process no longer expects what was prefetched for it.
  void abandon(ProcessId owner);

  // With `spare_used`, only the first rule applies.
  [[nodiscard]] std::optional<InodeKey> victim(ProcessId asker, bool spare_used, Time now) const;
  // For a load by hand, which may displace anything.
  [[nodiscard]] std::optional<InodeKey> any_victim_but(InodeKey key) const;

 private:
  using Tick = uint64_t;
  using OwnedQueue = std::map<std::pair<ProcessId, Tick>, InodeKey>;

  struct Place {
    ProcessId owner;
    Time added;
    Tick tick;
  };

  void unlist(const Place& place);

  Tick clock_ = 0;
  absl::flat_hash_map<InodeKey, Place> places_;
  std::map<Tick, InodeKey> abandoned_;
  std::map<Tick, InodeKey> expected_;
  std::map<Tick, InodeKey> used_;
  OwnedQueue expected_by_owner_;
  OwnedQueue used_by_owner_alone_;
};

}  // namespace augurfs
