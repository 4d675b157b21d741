#include "predict/temporaries.h"

#include <array>

#include "base/path.h"

namespace augurfs {
namespace {
constexpr auto kProbation = 60s;
}

bool looks_temporary(std::string_view path) {
  constexpr auto kPrefixes =
      std::to_array<std::string_view>({".#", ".goutputstream-", ".~lock.", ".nfs0", ".fuse_hidden"});
  constexpr auto kSuffixes =
      std::to_array<std::string_view>({"~", ".tmp", ".temp", ".swp", ".swo", ".swx", ".part", ".crdownload"});
  const std::string_view name = base_name(path);
  return std::ranges::any_of(kPrefixes, [&](std::string_view prefix) { return name.starts_with(prefix); }) ||
         std::ranges::any_of(kSuffixes, [&](std::string_view suffix) { return name.ends_with(suffix); }) ||
         (name.starts_with('#') && name.ends_with('#'));
}

const NewFiles::Birth* NewFiles::on_probation(FileId file, WallTime time) const {
  const Birth* birth = births_.find(with_need(file, Need::data));
  return birth != nullptr && time - birth->time < kProbation ? birth : nullptr;
}

void NewFiles::created(FileId file, WallTime time) { births_.touch(file) = {time}; }

bool NewFiles::removed(FileId file, WallTime time) {
  const bool was = on_probation(file, time) != nullptr;
  births_.erase(file);
  return was;
}

bool NewFiles::ignores(FileId file, WallTime time) {
  const Birth* birth = on_probation(file, time);
  if (birth == nullptr || birth->read_back) return false;
  if (need_of(file) != Need::name) births_.touch(with_need(file, Need::data)).read_back = true;
  return true;
}

}  // namespace augurfs
