#pragma once

#include <absl/container/flat_hash_map.h>

#include "layout/hot_region.h"

namespace augurfs {

// Finds the copies of files that were removed without the mount seeing it: beneath it, or while it was not
// there. It looks at each directory, and at the files in one only if it has changed. Not thread-safe.
class Auditor {
 public:
  Auditor(int source, HotRegion& region) : source_(source), region_(region) {}

  // Discards them.
  void audit(const std::function<bool()>& interrupted);

 private:
  struct Directory {
    std::string path;
    HotEntryPtr entry;
    std::vector<HotEntryPtr> copies;
  };

  void list_directories();

  const int source_;
  HotRegion& region_;
  // Those with copies. Listing them costs more than looking at them, and an idle mount is audited too.
  std::vector<Directory> directories_;
  uint64_t listed_layout_ = 0;
  // The versions of changed directories whose files have been looked at since.
  absl::flat_hash_map<FileId, FileVersion> checked_;
};

}  // namespace augurfs
