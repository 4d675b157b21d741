#pragma once

#include "base/bounded_map.h"
#include "predict/name_hints.h"

namespace augurfs {

// Where the system, and each recent process, stands in its stream of references.
class Trails {
 public:
  // `detailed` also keeps what only some predictors use: parents, counts of uses, and hints from names.
  explicit Trails(bool detailed) : detailed_(detailed) {}

  // The context of the event's process. It stays good, and is moved on by push(), until the next call.
  const Context& enter(const Event& event);
  void push(FileId file, std::string_view path);

  // The path exists, though it may not have been used.
  void note_name(std::string_view path) {
    if (detailed_) names_.note_name(path);
  }
  void note_removal(std::string_view path) { names_.note_removal(path); }
  // The paths of the current context's hints.
  [[nodiscard]] const NameHints::Paths& hinted_paths() const { return hinted_; }
  // Of the processes that wait for their turn, without their paths.
  [[nodiscard]] size_t memory_bytes() const;

 private:
  struct Process {
    Trail::Packed trail;
    ProgramId parent{};
    uint32_t times_used = 0;
    std::string last_path;
  };

  bool detailed_;
  Context current_;
  std::string exe_;
  std::string last_path_;
  NameHints::Paths hinted_;
  BoundedMap<ProcessId, Process> processes_{4096};
  BoundedMap<Pid, ProgramId> programs_{4096};
  BoundedMap<UseId, uint32_t> times_used_{24'000};
  NameHints names_;
};

}  // namespace augurfs
