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
//    memory, however much it reads.
// 3. The least recently used file: of the same program's, if it has over a third of the used ones. A scan
//    that is repeated uses its files twice, and would otherwise take more each time.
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
  using Queue = std::map<Tick, InodeKey>;

  struct Place {
    ProcessId owner;
    Time added;
    Tick tick;
  };

  // The used files that were prefetched for one program.
  struct Share {
    Queue used_once;
    Queue used_again;

    [[nodiscard]] size_t size() const { return used_once.size() + used_again.size(); }
  };

  void unlist(const Place& place);

  Tick clock_ = 0;
  absl::flat_hash_map<InodeKey, Place> places_;
  Queue abandoned_;
  Queue expected_;
  Queue used_;
  std::map<std::pair<ProcessId, Tick>, InodeKey> expected_by_owner_;
  absl::flat_hash_map<ProcessId, Share> shares_;
};

}  // namespace augurfs
