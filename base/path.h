#pragma once

// Paths inside the source are relative to it, with no leading slash; the source itself is "".

#include <optional>
#include <string>
#include <string_view>

namespace augurfs {

inline std::string join(std::string_view directory, std::string_view name) {
  std::string path(directory);
  if (!path.empty() && !name.empty() && !path.ends_with('/')) path += '/';
  return path.append(name);
}

inline std::string_view base_name(std::string_view path) { return path.substr(path.rfind('/') + 1); }

inline std::string_view parent_of(std::string_view path) {
  const size_t slash = path.rfind('/');
  return slash == std::string_view::npos ? "" : path.substr(0, slash == 0 ? 1 : slash);
}

// What is left of `path` below `directory`; nothing if it lies elsewhere.
inline std::optional<std::string_view> relative_to(std::string_view directory, std::string_view path) {
  if (!path.starts_with(directory)) return std::nullopt;
  path.remove_prefix(directory.size());
  if (path.empty() || directory.empty() || directory.ends_with('/')) return path;
  if (path.front() != '/') return std::nullopt;
  return path.substr(1);
}

}  // namespace augurfs
