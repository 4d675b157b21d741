#pragma once

// Between operations and events.

#include <map>

#include "base/range_set.h"
#include "trace/operation.h"

namespace augurfs {

Operation operation_of(const Event& event);

// Makes of operations the events that the daemon would have recorded.
class EventMaker {
 public:
  explicit EventMaker(std::function<void(const Event&)> emit) : emit_(std::move(emit)) {}

  void add(const Operation& operation);
  // Closes what is still open.
  void finish();

 private:
  // The use of a file from its open to its close. NFS has neither, so there a pause ends it.
  struct Session {
    Event closing;
    RangeSet read;
  };
  using Sessions = std::map<uint64_t, Session>;

  void begin(Sessions& sessions, uint64_t key, const Event& opening);
  Sessions::iterator end(Sessions& sessions, Sessions::iterator session);
  Session* session_of(const Operation& operation);
  void end_idle_sessions(WallTime now);

  std::function<void(const Event&)> emit_;
  Sessions by_handle_;
  Sessions by_path_;
  WallTime swept_;
};

}  // namespace augurfs
