#pragma once

#include <functional>

#include "base/fd.h"
#include "fs/mount_table.h"

namespace augurfs {

struct Source;

// A mount, and the descriptor on which the kernel sends its requests. While any process has that open,
// callers wait for an answer instead of failing.
class Connection {
 public:
  // Call before any thread starts.
  static Result<Connection> mount(const Source& source, const std::string& mountpoint,
                                  const std::vector<std::string>& options);

  [[nodiscard]] int fd() const { return device_.get(); }
  [[nodiscard]] bool has_requests() const;
  // It has been unmounted everywhere, or aborted.
  [[nodiscard]] bool is_over() const;
  // The directory that shows this mount, working or not. ENOENT if it has been unmounted, and EBUSY if
  // another mount covers it.
  [[nodiscard]] Result<std::string> place() const;

  // Has the requests that were read and not answered sent again. Fails before Linux 6.9.
  [[nodiscard]] Status resend() const;
  // Takes the mount away even if it is in use, and sends those who are waiting to what shows instead.
  // Nobody else may be serving. If it did take the mount away, `replace` can put another there first.
  Status end(const std::function<void(const std::string& place)>& replace = {});
  // Also ends the waits of a dead daemon's last threads.
  void abort() const;

 private:
  void turn_callers_away() const;

  Fd device_;
  MountEntry entry_;
};

// Answers a request with an error.
void refuse_request(int device, uint64_t unique, int error);

}  // namespace augurfs
