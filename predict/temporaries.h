#pragma once

#include <string_view>

#include "base/bounded_map.h"
#include "trace/file_id.h"

namespace augurfs {

// Names that editors, browsers and libraries give to files that will not last.
bool looks_temporary(std::string_view path);

// Tells temporary files by their behaviour, whatever they are called. A name that was not known before it
// was created is on probation for a while: most such files are written, read back once, and removed.
class NewFiles {
 public:
  void created(FileId file, WallTime time);
  // Whether the file was on probation.
  bool removed(FileId file, WallTime time);
  // Whether a reference to the file should go unlearned.
  bool ignores(FileId file, WallTime time);

 private:
  struct Birth {
    WallTime time;
    bool read_back = false;
  };

  [[nodiscard]] const Birth* on_probation(FileId file, WallTime time) const;

  BoundedMap<FileId, Birth> births_{16384};
};

}  // namespace augurfs
