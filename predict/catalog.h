#pragma once

#include <absl/container/flat_hash_set.h>

#include <optional>
#include <span>
#include <string>

#include "base/bounded_map.h"
#include "predict/usage.h"
#include "trace/file_id.h"

namespace augurfs {

// What is known of the files that predictors name: enough to fetch them, and to rank them.
class Catalog {
 public:
  struct Entry {
    std::string path;
    // The program that has mostly used it of late. One backup does not change that.
    ProgramId program{};
    uint8_t votes = 0;
    bool read = false;
    // It was found removed by the last sweep, and has not come back.
    bool gone = false;
    float predictability = 0;
    // As it was at `time`.
    float heat = 0;
    std::chrono::sys_seconds time;
    Usage::Place place;
  };

  struct Use {
    ProgramId program;
    WallTime time;
    Usage::Place place;
    // Missing if no predictor was asked.
    std::optional<bool> predicted;
  };

  explicit Catalog(size_t capacity) : files_(capacity), ranges_(capacity / 16) {}

  void note_use(FileId file, const std::string& path, const Use& use);
  // Another open in the same burst. It shows that the file is not one of a scan's, and no more than that.
  void note_repeat(FileId file);
  // A copy of a file that keeps changing saves nothing.
  void note_write(FileId file);
  void note_read(FileId file, ProgramId program, Range range);
  // The name, with all under it, is forgotten after some thousands of other removals, unless it comes back as
  // an editor's file or a build's output does.
  void note_removal(FileId file);
  void note_creation(FileId file);
  void forget(FileId file);

  // Null once the file has been forgotten or has expired.
  [[nodiscard]] const Entry* find(FileId file) const { return files_.find(key_of(file)); }
  // The parts of a large file that the program has read; failing that, those of its main user. They are
  // kept by program, so that a backup does not turn them into the whole file.
  [[nodiscard]] std::span<const Range> used_ranges(FileId file, ProgramId program) const;
  [[nodiscard]] std::vector<Usage> uses(WallTime now) const;
  [[nodiscard]] size_t size() const { return files_.size(); }
  // How many names have been forgotten or have expired.
  [[nodiscard]] uint64_t dropped() const { return dropped_; }

  void save(Encoder& out) const;
  void load(Decoder& in);

 private:
  static FileId key_of(FileId file) { return with_need(file, Need::data); }
  [[nodiscard]] bool lies_in_removed(std::string_view path) const;
  void sweep();

  BoundedMap<FileId, Entry> files_;
  BoundedMap<UseId, RangeSet> ranges_;
  // Since the last sweep.
  absl::flat_hash_set<FileId> removed_;
  uint64_t dropped_ = 0;
};

}  // namespace augurfs
