#pragma once

#include <absl/container/inlined_vector.h>

#include <string>

#include "base/bounded_map.h"
#include "trace/file_id.h"

namespace augurfs {

struct Reference {
  FileId file;
  std::string path;
};

// Reduces each process's events to what it would have to wait for on a cold disk, in a form that depends
// little on what the kernel happened to have cached:
//
// - A lookup is dropped if the next thing the process does is to that path or under it.
// - Only the first use of a path in a burst of activity counts. A header that is included fifty times thus
//   has one place in the chain, and one successor.
// - Past a limit a burst is a scan, and is no longer learned from.
class ReferenceFilter {
 public:
  struct Output {
    // The process has just started, or has been idle.
    bool burst_began = false;
    WallTime burst_start;
    absl::InlinedVector<Reference, 2> references;
  };

  Output observe(ProcessId process, const Event& event);
  // Whatever any process does next begins a burst.
  void end_bursts() { bursts_.clear(); }

 private:
  struct Burst {
    uint64_t number = 0;
    WallTime start;
    WallTime last_event;
    size_t references = 0;
    // A lookup that waits to see what follows it.
    std::string looked_up;
  };

  void emit(Burst& burst, std::string path, Need need, Output& output);

  uint64_t bursts_begun_ = 0;
  BoundedMap<ProcessId, Burst> bursts_{4096};
  BoundedMap<UseId, WallTime> first_uses_{100'000};
};

}  // namespace augurfs
