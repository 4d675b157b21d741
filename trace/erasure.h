#pragma once

#include <absl/container/flat_hash_set.h>

#include <optional>
#include <vector>

#include "trace/file_id.h"
#include "trace/history.h"
#include "trace/pattern.h"

namespace augurfs {

// What is to be forgotten, and afterwards what was. Not thread-safe.
class Erasure {
 public:
  // What stands for a program whose own name is forgotten.
  static constexpr std::string_view kNamelessProgram = "[forgotten]";

  // An event has to meet all three.
  struct Scope {
    std::string under;
    std::optional<NamePattern> path;
    std::optional<WallTime> before;
  };

  // A program's path starts with one of the `roots` if it lives in the tree.
  Erasure(Scope scope, std::vector<std::string> roots) : scope_(std::move(scope)), roots_(std::move(roots)) {}

  // To be shown every event of the history.
  Edit edit(Event& event);

  // Once it has been: whether the path is in scope, and nothing that is left names it.
  bool forgets(std::string_view path);
  // The same for a name that is only mentioned, in a listing or a link. Age alone is no reason to drop one.
  bool forgets_mention(std::string_view path) { return goes_by_name() && forgets(path); }
  // Whether the program lives in the tree, under a name that is in scope. Age is not considered.
  bool covers_program(const std::string& exe);
  // Whether a use at that time would be erased, or lose the name of its program.
  bool covers_use(WallTime time, const std::string& exe, std::string_view path);

  [[nodiscard]] bool has_filter() const { return goes_by_name() || scope_.before; }
  // Whether it has erased or changed any event.
  [[nodiscard]] bool has_matched() const { return erased_events_ > 0 || renamed_program_; }

  // The time up to which all is erased, whatever its path.
  [[nodiscard]] WallTime everything_before() const;
  [[nodiscard]] uint64_t erased_events() const { return erased_events_; }
  [[nodiscard]] uint64_t kept_events() const { return kept_events_; }
  [[nodiscard]] uint64_t erased_paths() const { return erased_paths_.size(); }

 private:
  bool covers(std::string_view path);
  [[nodiscard]] bool goes_by_name() const { return scope_.path || !scope_.under.empty(); }
  [[nodiscard]] bool covers_time(WallTime time) const {
    return time < scope_.before.value_or(WallTime::max());
  }
  void note_kept(std::string_view path);

  Scope scope_;
  std::vector<std::string> roots_;
  uint64_t erased_events_ = 0;
  uint64_t kept_events_ = 0;
  absl::flat_hash_set<FileId> erased_paths_;
  absl::flat_hash_set<FileId> kept_paths_;
  absl::flat_hash_set<FileId> erased_executables_;
  bool renamed_program_ = false;
};

}  // namespace augurfs
