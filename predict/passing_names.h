#pragma once

#include <functional>

#include "base/bounded_map.h"
#include "trace/file_id.h"

namespace augurfs {

// Finds the names that a program has made and removed again, and that have not come back while thousands of
// others went the same way. A lock file or a build's output does come back. Not thread-safe.
class PassingNames {
 public:
  using Gone = std::function<void(FileId file, ProgramId maker)>;

  // Now and then it tells `gone` of those that it has found.
  void observe(const Event& event, const Gone& gone);

 private:
  enum class Stage : uint8_t { there, removed, missed_by_a_sweep };
  struct Name {
    ProgramId maker{};
    Stage stage = Stage::there;
  };

  void note_making(const Event& event, const std::string& path);
  void note_removal(const Event& event, const Gone& gone);

  BoundedMap<FileId, Name> names_{50'000};
  size_t removals_since_sweep_ = 0;
};

}  // namespace augurfs
