#include "trace/formats/nfs_names.h"

#include <fmt/core.h>

#include <climits>

#include "base/checksum.h"

namespace augurfs::formats {

NfsNames::NameKey NfsNames::key_of(const NfsName& name) {
  return NameKey{hash64(name.name, static_cast<uint64_t>(name.directory))};
}

void NfsNames::foresee(NfsHandle file, const NfsName& name) {
  File& known = files_.touch(file);
  if (std::exchange(known.foreseen, true) || known.met || name.name.empty()) return;
  known.names.push_back(name);
  if (bound_.find(key_of(name)) == nullptr) bound_.touch(key_of(name)) = file;
}

void NfsNames::bind(const NfsName& name, NfsHandle file) {
  constexpr size_t kMostNames = 8;
  if (const NfsHandle* const holder = bound_.find(key_of(name)); holder != nullptr && *holder != file)
    unbind(name);
  bound_.touch(key_of(name)) = file;
  File& known = files_.touch(file);
  known.met = true;
  if (std::ranges::find(known.names, name) != known.names.end()) return;
  if (known.names.size() == kMostNames) known.names.erase(known.names.begin());
  known.names.push_back(name);
}

NfsHandle NfsNames::unbind(const NfsName& name) {
  const NfsHandle* const holder = bound_.find(key_of(name));
  if (holder == nullptr) return NfsHandle::none;
  const NfsHandle file = *holder;
  bound_.erase(key_of(name));
  if (File* const known = files_.find(file))
    known->names.erase(std::remove(known->names.begin(), known->names.end(), name), known->names.end());
  return file;
}

std::string NfsNames::path_of(NfsHandle file) {
  std::string path;
  absl::InlinedVector<NfsHandle, 16> passed;
  // Lost packets can leave a directory inside itself.
  while (path.size() < PATH_MAX / 2 && std::ranges::find(passed, file) == passed.end()) {
    passed.push_back(file);
    File& known = files_.touch(file);
    known.met = true;
    // A directory stays an orphan, or what was put in it would be lost.
    known.orphan = known.orphan || (known.names.empty() && !path.empty());
    if (known.names.empty() || known.orphan) break;
    path.insert(0, "/" + known.names.back().name);
    file = known.names.back().directory;
  }
  return fmt::format("/orphan-{:016x}{}", static_cast<uint64_t>(file), path);
}

std::string NfsNames::path_of(const NfsName& name) {
  File& directory = files_.touch(name.directory);
  directory.orphan = directory.orphan || directory.names.empty();
  return path_of(name.directory) + "/" + name.name;
}

}  // namespace augurfs::formats
