#include "layout/auditor.h"

#include <map>

#include "base/path.h"

namespace augurfs {

void Auditor::list_directories() {
  listed_layout_ = 0;
  const uint64_t layout = region_.layout();
  const std::vector<HotGroup> groups = region_.groups();
  std::map<std::string_view, Directory> directories;
  for (const HotGroup& group : groups) {
    for (const HotEntryPtr& entry : group) {
      if (entry->kind == HotEntry::Kind::directory) directories[entry->path].entry = entry;
      if (!entry->pieces.empty() || !entry->target.empty())
        directories[parent_of(entry->path)].copies.push_back(entry);
    }
  }
  directories_.clear();
  for (auto& [path, directory] : directories) {
    if (directory.copies.empty()) continue;
    directory.path = path;
    directories_.push_back(std::move(directory));
  }
  listed_layout_ = layout;
}

void Auditor::audit(const std::function<bool()>& interrupted) {
  if (region_.layout() != listed_layout_) list_directories();
  const absl::flat_hash_map<FileId, FileVersion> checked_before = std::exchange(checked_, {});
  for (const Directory& directory : directories_) {
    if (interrupted()) return;
    const std::string& path = directory.path;
    const auto st = stat_beneath(source_, path);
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
