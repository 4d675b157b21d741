#pragma once

// Searching a history.

#include <functional>
#include <optional>
#include <vector>

#include "trace/event_table.h"
#include "trace/pattern.h"

namespace augurfs {

// Visits all events from the start, until the visitor returns false. It may be called more than once.
using EventReader = std::function<Status(const std::function<bool(const Event&)>&)>;

// Lookups, closes and reads of parts are the kernel's business, and not what a person remembers doing.
bool is_deliberate(Op op);
// Whether the event changes a file's contents: those at `target` for a rename, and else at `path`.
bool is_writing(const Event& event);

// An event has to meet all that is given.
struct Query {
  static constexpr size_t kMostRows = 5'000'000;

  // The time around the last write of a file or, if it was never written, its last use.
  struct Near {
    std::string path;
    std::chrono::nanoseconds within;
    bool every_use = false;
  };

  // Paths are as in the events. For each of these two, the second path of an event will do.
  std::string under;
  NamePattern path;
  NamePattern exe;
  std::optional<Uid> uid;
  std::optional<Pid> pid;
  // Reading and writing each take in an open for both.
  std::optional<Access> mode;
  // If none is given, the deliberate ones, or with `all_ops` all.
  std::vector<Op> ops;
  bool all_ops = false;
  WallTime since = WallTime::min();
  // Not included.
  WallTime until = WallTime::max();
  std::optional<Near> near;

  SortKey sort = SortKey::time;
  bool reverse = false;
  std::optional<size_t> limit;
};

// Both fail with ENOENT if the file of `near` was never used, and with EOVERFLOW past kMostRows.
Result<EventTable> find_events(Query& query, const EventReader& read);

struct FileSummary {
  std::string path;
  uint64_t events = 0;
  WallTime first = WallTime::max();
  WallTime last = WallTime::min();
  // That of the last event.
  std::string exe;
  // The history saw it removed or renamed, and has not seen it since.
  bool gone = false;
};

// One row for each path of the events found. It sorts by the last time, the path or the program.
Result<std::vector<FileSummary>> find_files(Query& query, const EventReader& read);

}  // namespace augurfs
