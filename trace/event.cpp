#include "trace/event.h"

#include <array>

namespace augurfs {

std::string_view name_of(Op op) {
  constexpr auto kNames = std::to_array<std::string_view>(
      {"open", "create", "close", "lookup", "missing", "list", "read", "unlink", "rename", "exchange",
       "mkdir", "rmdir", "link", "symlink", "mknod", "truncate", "chmod", "sync"});
  static_assert(kNames.size() == static_cast<size_t>(kLastOp) + 1);
  return kNames.at(static_cast<size_t>(op));
}

std::string_view name_of(Access access) {
  constexpr auto kNames = std::to_array<std::string_view>({"r", "w", "rw", "x"});
  return kNames.at(static_cast<size_t>(access));
}

}  // namespace augurfs
