#include "fs/open_files.h"

namespace augurfs {

Status OpenFiles::check_room() const {
  const Lock lock(mutex_);
  return files_.size() < limit_ ? Status() : fail(ENFILE);
}

uint64_t OpenFiles::add(OpenFilePtr file) {
  const Lock lock(mutex_);
  files_[++last_handle_] = std::move(file);
  return last_handle_;
}

Result<OpenFilePtr> OpenFiles::get(uint64_t handle) const {
  const Lock lock(mutex_);
  const auto found = files_.find(handle);
  if (found == files_.end()) return fail(EBADF);
  return found->second;
}

Result<OpenFilePtr> OpenFiles::take(uint64_t handle) {
  const Lock lock(mutex_);
  auto taken = files_.extract(handle);
  if (!taken) return fail(EBADF);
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
