#pragma once

#include <absl/container/flat_hash_map.h>

#include <memory>
#include <string>
#include <string_view>

#include "base/result.h"

namespace re2 {
class RE2;
}

namespace augurfs {

// A regular expression in RE2's syntax, which may match anywhere in a name. It remembers its answers, since
// a history names the same files again and again. Not thread-safe.
class NamePattern {
 public:
  // Matches every name.
  NamePattern() = default;
  // With a `root`, a name is a path below it, and is tried both with the root before it and without.
  static Result<NamePattern> make(const std::string& expression, std::string root = {},
                                  bool ignore_case = false);

  bool matches(std::string_view name) { return !expression_ || look_up(name); }

 private:
  bool look_up(std::string_view name);
  [[nodiscard]] bool search(std::string_view name) const;

  std::shared_ptr<const re2::RE2> expression_;
  std::string root_;
  absl::flat_hash_map<uint64_t, bool> answers_;
};

}  // namespace augurfs
