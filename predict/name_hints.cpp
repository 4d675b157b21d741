#include "predict/name_hints.h"

#include "base/path.h"

namespace augurfs {
namespace {

constexpr size_t kMostNamesInADirectory = 256;
constexpr size_t kLongestSuffix = 12;

// From the last dot of the name on.
std::string_view suffix_of(std::string_view path) {
  const std::string_view name = base_name(path);
  const size_t dot = name.rfind('.');
  return dot == std::string_view::npos || dot == 0 || name.size() - dot > kLongestSuffix ? ""
                                                                                         : name.substr(dot);
}

std::string_view stem_of(std::string_view path) {
  return path.substr(0, path.size() - suffix_of(path).size());
}

std::string with_next_number(std::string_view path) {
  const size_t name_start = path.size() - base_name(path).size();
  size_t at = stem_of(path).find_last_of("0123456789");
  if (at == std::string_view::npos || at < name_start) return "";
  std::string next(path);
  for (; next[at] == '9'; --at) {
    next[at] = '0';
    if (at == name_start || next[at - 1] < '0' || next[at - 1] > '9') return next.insert(at, "1");
  }
  ++next[at];
  return next;
}

}  // namespace

void NameHints::note_name(std::string_view path) {
  std::vector<std::string>& names = directories_.touch(file_id(parent_of(path)));
  const std::string_view name = base_name(path);
  const auto place = std::lower_bound(names.begin(), names.end(), name);
  if ((place == names.end() || *place != name) && names.size() < kMostNamesInADirectory)
    names.emplace(place, name);
}

void NameHints::note_removal(std::string_view path) {
  directories_.erase(file_id(path));
  std::vector<std::string>* names = directories_.find(file_id(parent_of(path)));
  if (names == nullptr) return;
  const auto place = std::lower_bound(names->begin(), names->end(), base_name(path));
  if (place != names->end() && *place == base_name(path)) names->erase(place);
}

NameHints::Paths NameHints::step(ProgramId program, std::string_view previous, std::string_view path) {
  Paths hints;
  const auto key = [&](std::string_view of) { return use_id(program, file_id(suffix_of(of))); };
  if (previous != path && stem_of(previous) == stem_of(path))
    next_suffix_.touch(key(previous)) = suffix_of(path);
  if (const std::string* suffix = next_suffix_.find(key(path)))
    hints[1] = std::string(stem_of(path)) + *suffix;

  const std::string_view directory = parent_of(path);
  if (previous.empty() || parent_of(previous) != directory) return hints;
  if (with_next_number(previous) == path) hints[0] = with_next_number(path);
  if (const std::vector<std::string>* names =
          previous < path ? directories_.find(file_id(directory)) : nullptr) {
    const auto next = std::upper_bound(names->begin(), names->end(), base_name(path));
    if (next != names->end()) hints[2] = join(directory, *next);
  }
  return hints;
}

}  // namespace augurfs
