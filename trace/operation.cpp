#include "trace/operation.h"

#include <array>

#include "base/path.h"
#include "base/text.h"

namespace augurfs {

std::string_view name_of(Verb verb) {
  constexpr auto kNames = std::to_array<std::string_view>(
      {"open",  "close",  "read",  "write",  "list",     "sync", "stat",    "readlink", "truncate", "chmod",
       "touch", "unlink", "rmdir", "rename", "exchange", "link", "symlink", "mkdir",    "mknod",    "note"});
  static_assert(kNames.size() == static_cast<size_t>(Verb::note) + 1);
  return kNames.at(static_cast<size_t>(verb));
}

std::string tidy_path(std::string_view path) {
  std::string tidy = path.starts_with('/') ? "/" : "";
  for (const std::string_view name : split(path, '/')) {
    if (name == ".." && !tidy.empty() && base_name(tidy) != "..") {
      tidy.resize(parent_of(tidy).size());
    } else if (name != ".") {
      if (!tidy.empty() && tidy.back() != '/') tidy += '/';
      tidy += name;
    }
  }
  return tidy.empty() ? "." : tidy;
}

}  // namespace augurfs
