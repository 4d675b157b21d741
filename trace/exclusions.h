#pragma once

#include <array>
#include <string>
#include <string_view>
#include <vector>

#include "trace/event.h"

namespace augurfs {

// The paths that are never recorded, prefetched or copied: keys and password stores, and the user's globs.
// A glob covers all that lies under what it matches. It matches at any depth, unless it starts with a slash.
class Exclusions {
 public:
  explicit Exclusions(const std::vector<std::string>& globs = {});

  [[nodiscard]] bool covers(const std::string& path) const;

  // Takes excluded names out of the event. False if nothing of it may be kept.
  bool censor(Event& event) const;

 private:
  struct Glob {
    std::string pattern;
    // Text that every match contains; finding it is much faster than matching.
    std::string literal;
    bool anchored = false;
  };

  void add(std::string_view glob);

  [[nodiscard]] uint64_t suspects_in(std::string_view path) const;

  std::vector<Glob> globs_;
  // Each glob has a bit, by its number modulo 64. These say, for each of the first bytes of a literal, which
  // globs allow each value there.
  std::array<std::array<uint64_t, 256>, 4> allowed_{};
};

}  // namespace augurfs
