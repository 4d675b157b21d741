#pragma once

#include <cerrno>

#include "base/fd.h"

namespace augurfs::handlers {

// Makes a system call on `fd`. Only if that is an O_PATH descriptor does it take the slower way through
// /proc.
template <typename Direct, typename ByPath>
auto on_descriptor(int fd, const Direct& direct, const ByPath& by_path) {
  const auto outcome = direct();
  return outcome < 0 && errno == EBADF ? by_path(proc_path(fd).c_str()) : outcome;
}

}  // namespace augurfs::handlers
