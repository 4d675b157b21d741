#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/fd.h"

namespace augurfs {

// systemd's journal, by its native protocol. libsystemd would resolve the socket's path for each entry, and
// wait for a journal that is stuck.
class Journal {
 public:
  // As in syslog.
  enum class Priority : uint8_t { error = 3, warning = 4, info = 6 };

  // The variable AUGURFS_JOURNAL names another socket than the system's.
  static Result<Journal> open(std::string_view mountpoint);

  // Never waits. `message` is one line.
  [[nodiscard]] Status send(Priority priority, std::string_view message) const;

 private:
  Fd socket_;
  // The socket is found in it anew for each entry, as it may have been made again.
  Fd folder_;
  std::string name_;
  std::string fields_;
};

}  // namespace augurfs
