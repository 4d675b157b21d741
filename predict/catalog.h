#pragma once

#include <span>
#include <string>

#include "base/bounded_map.h"
#include "base/range_set.h"
#include "trace/file_id.h"

namespace augurfs {

// What is known of the files that predictors name: enough to fetch them.
class Catalog {
 public:
  struct Entry {
    std::string path;
    ProgramId last_program{};
  };

  explicit Catalog(size_t capacity) : files_(capacity), ranges_(capacity / 16) {}

  void note_use(FileId file, const std::string& path, ProgramId program);
  void note_read(FileId file, ProgramId program, Range range);
  void forget(FileId file) { files_.erase(key_of(file)); }

  // Null once the file has been forgotten or has expired.
  [[nodiscard]] const Entry* find(FileId file) const { return files_.find(key_of(file)); }
  // The parts of a large file that the program has read; failing that, those of its last user. They are
  // kept by program, so that a backup does not turn them into the whole file.
  [[nodiscard]] std::span<const Range> used_ranges(FileId file, ProgramId program) const;
  [[nodiscard]] size_t size() const { return files_.size(); }

  void save(Encoder& out) const;
  void load(Decoder& in);

 private:
  static FileId key_of(FileId file) { return with_need(file, Need::data); }

  BoundedMap<FileId, Entry> files_;
  BoundedMap<UseId, RangeSet> ranges_;
};

}  // namespace augurfs
