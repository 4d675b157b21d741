#pragma once

#include <memory>
#include <string>
#include <vector>

#include "base/fd.h"

struct fuse_session;

namespace augurfs {

struct Filesystem;
struct Source;

// libfuse's side of a connection to the kernel.
class Session {
 public:
  // Makes sure that FUSE can be used and that libfuse knows the options, and changes nothing. kUsageError
  // stands for an option that is wrong.
  static Status check_usable(const std::vector<std::string>& options);

  // Returns the connection's descriptor. Call before any thread starts.
  static Result<Fd> mount(const Source& source, const std::string& mountpoint,
                          const std::vector<std::string>& options);
  // Serves the connection with a descriptor of its own.
  static Result<Session> adopt(Filesystem& filesystem, int device, const std::vector<std::string>& options);

  [[nodiscard]] fuse_session* get() const { return session_.get(); }

 private:
  struct Close {
    void operator()(fuse_session* session) const;
  };

  static Result<Session> make(Filesystem* filesystem, const std::vector<std::string>& options);

  std::unique_ptr<fuse_session, Close> session_;
};

}  // namespace augurfs
