#pragma once

#include <map>

#include "trace/replay/player.h"

namespace augurfs::replay {

// Keeps percentiles to within 1%, in memory that does not grow with the count.
class Latencies {
 public:
  void add(Clock::duration latency);
  [[nodiscard]] uint64_t count() const { return count_; }
  // 0 if there are none.
  [[nodiscard]] double microseconds_at(double share) const;

 private:
  std::map<int, uint64_t> buckets_;
  uint64_t count_ = 0;
};

struct MismatchKind {
  Verb verb;
  int traced;
  int replayed;
  // It comes out so on an untouched snapshot too.
  bool foreseen;

  auto operator<=>(const MismatchKind&) const = default;
  [[nodiscard]] std::string_view cause() const;
};

// "success", "ENOENT" or "short read".
std::string outcome_name(int error);

struct Figures {
  struct Mismatches {
    uint64_t count = 0;
    uint64_t first_step = UINT64_MAX;
    std::string first_path;
  };

  void add(const Step& step, const Performance& performance);
  [[nodiscard]] uint64_t operations() const { return all.count(); }

  Latencies all;
  Latencies opens;
  std::map<Verb, Latencies> by_verb;
  uint64_t bytes_read = 0;
  uint64_t bytes_written = 0;
  uint64_t mismatches = 0;
  std::map<MismatchKind, Mismatches> mismatch_kinds;
};

}  // namespace augurfs::replay
