#include "layout/auditor.h"

#include <map>

#include "base/path.h"

namespace augurfs {

void Auditor::audit(const std::function<bool()>& interrupted) {
  struct Directory {
    HotEntryPtr entry;
    std::vector<HotEntryPtr> copies;
  };
  const std::vector<HotGroup> groups = region_.groups();
  std::map<std::string_view, Directory> directories;
  for (const HotGroup& group : groups) {
    for (const HotEntryPtr& entry : group) {
      if (entry->kind == HotEntry::Kind::directory) directories[entry->path].entry = entry;
      if (!entry->pieces.empty() || !entry->target.empty())
        directories[parent_of(entry->path)].copies.push_back(entry);
    }
  }

  const absl::flat_hash_map<FileId, FileVersion> checked_before = std::exchange(checked_, {});
  for (const auto& [path, directory] : directories) {
    if (interrupted()) return;
    if (directory.copies.empty()) continue;
    const auto st = stat_beneath(source_, std::string(path));
    if (st && directory.entry && directory.entry->matches(*st)) continue;
    if (st && FileVersion::of(*st).settled()) {
      checked_[file_id(path)] = FileVersion::of(*st);
      const auto before = checked_before.find(file_id(path));
      if (before != checked_before.end() && before->second == FileVersion::of(*st)) continue;
    }
    for (const HotEntryPtr& copy : directory.copies) {
      const auto now = stat_beneath(source_, copy->path);
      if (!now || !copy->matches(*now)) region_.discard(copy);
    }
  }
}

}  // namespace augurfs
