#include "fs/open_files.h"

namespace augurfs {

OpenFile::OpenFile(NodePtr opened, SharedFd descriptor, int source_flags, uid_t uid, gid_t gid)
    : node(std::move(opened)),
      fd(std::move(descriptor)),
      flags(source_flags),
      opener_uid(uid),
      opener_gid(gid) {
  if (auto label = node->cold_label()) cold = std::make_unique<ColdReader>(std::move(*label));
}

Status OpenFiles::check_room() const {
  const Lock lock(mutex_);
  return files_.size() < limit_ ? Status() : fail(ENFILE);
}

uint64_t OpenFiles::add(OpenFilePtr file, std::optional<uint64_t> inherited) {
  const uint64_t handle = inherited ? *inherited : ++last_handle_;

  file->fact = ledger_.note(
      HandleFact{handle, file->node->id, wall_now(), file->flags, file->opener_uid, file->opener_gid});
  const Lock lock(mutex_);
  files_[handle] = std::move(file);
  return handle;
}

Result<OpenFilePtr> OpenFiles::get(uint64_t handle) const {
  const Lock lock(mutex_);
  const auto found = files_.find(handle);
  if (found == files_.end()) return fail(ESTALE);
  return found->second;
}

Result<OpenFilePtr> OpenFiles::take(uint64_t handle) {
  const Lock lock(mutex_);
  auto taken = files_.extract(handle);
  if (!taken) return fail(ESTALE);
  return std::move(taken.mapped());
}

std::vector<OpenFilePtr> OpenFiles::all() const {
  const Lock lock(mutex_);
  std::vector<OpenFilePtr> files;
  files.reserve(files_.size());
  for (const auto& [handle, file] : files_) files.push_back(file);
  return files;
}

}  // namespace augurfs
