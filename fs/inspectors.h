#pragma once

#include <array>
#include <atomic>

#include "base/file_version.h"
#include "base/mutex.h"
#include "trace/event.h"

namespace augurfs {

// Finds the threads that look up nearly all that they list, as `ls -l`, `du` and `rm -r` do. Giving them the
// attributes with the listing saves a request for each name; to any other it would only add reads of the
// disk. Thread-safe.
class Inspectors {
 public:
  // Names in a row that a thread is judged by.
  static constexpr size_t kSample = 32;
  // Its lookups are not seen while it is served so. After this many names it has to prove itself again.
  static constexpr size_t kCredit = 2048;

  // Returns whether these names are to come with their attributes. `possible`: the reply can carry them.
  bool note_listing(Pid thread, size_t names, bool possible);
  void note_lookup(Pid thread);

 private:
  struct Record {
    Pid thread{};
    Clock::time_point last_listing;
    size_t listed = 0;
    size_t looked_up = 0;
    size_t credit = 0;
  };

  Mutex mutex_;
  std::array<Record, 8> records_ LOCKED_BY(mutex_);
};

}  // namespace augurfs
