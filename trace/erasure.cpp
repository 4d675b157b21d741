#include "trace/erasure.h"

#include <algorithm>

#include "base/path.h"

namespace augurfs {

bool Erasure::covers(std::string_view path) {
  return relative_to(scope_.under, path) && (!scope_.path || scope_.path->matches(path));
}

bool Erasure::covers_program(const std::string& exe) {
  // The tree may have been mounted elsewhere then. A program in it was opened before it ran.
  for (size_t slash = exe.find('/'); !erased_executables_.empty() && slash != std::string::npos;
       slash = exe.find('/', slash + 1)) {
    if (erased_executables_.contains(file_id(std::string_view(exe).substr(slash + 1)))) return true;
  }
  return std::ranges::any_of(roots_, [&](const std::string& root) {
    const auto inside = relative_to(root, exe);
    return inside && covers(*inside);
  });
}

bool Erasure::covers_use(WallTime time, const std::string& exe, std::string_view path) {
  return covers_time(time) && (covers(path) || covers_program(exe));
}

// With its directories, which are needed to reach it.
void Erasure::note_kept(std::string_view path) {
  while (scope_.before && kept_paths_.insert(file_id(path)).second) path = parent_of(path);
}

Edit Erasure::edit(Event& event) {
  const bool old_enough = covers_time(event.time);
  const bool renames_program = old_enough && covers_program(event.exe);
  if (renames_program) {
    event.exe = kNamelessProgram;
    renamed_program_ = true;
  }

  const bool by_path = old_enough && covers(event.path);
  const bool by_target = old_enough && !event.target.empty() && covers(event.target);
  if (by_path) erased_paths_.insert(file_id(event.path));
  if (by_path && event.access == Access::execute) erased_executables_.insert(file_id(event.path));
  if (by_target && has_second_path(event.op)) erased_paths_.insert(file_id(event.target));
  if (by_path || by_target) {
    ++erased_events_;
    return Edit::erased;
  }
  ++kept_events_;
  note_kept(event.path);
  if (has_second_path(event.op)) note_kept(event.target);
  return renames_program ? Edit::changed : Edit::kept;
}

bool Erasure::forgets(std::string_view path) { return covers(path) && !kept_paths_.contains(file_id(path)); }

WallTime Erasure::everything_before() const {
  return goes_by_name() ? WallTime::min() : scope_.before.value_or(WallTime::max());
}

}  // namespace augurfs
