#pragma once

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

  std::vector<Glob> globs_;
};

}  // namespace augurfs
