#pragma once

#include "base/fd.h"

namespace augurfs::replay {

// A directory taken as the root: the kernel keeps "..", absolute paths and symbolic links inside it, whatever
// is renamed meanwhile, and crosses into no other mount. Thread-safe.
class Confinement {
 public:
  // The last name of a path, and the directory that holds it. The name is never "..", and has no slash.
  struct Entry {
    Fd directory;
    std::string name;
  };

  static Result<Confinement> open(const std::string& directory);

  [[nodiscard]] int root() const { return root_.get(); }
  [[nodiscard]] Result<Fd> open(const std::string& path, int flags, mode_t mode = 0) const;
  // For the calls that do not follow a link at the end of a path.
  [[nodiscard]] Result<Entry> entry(std::string_view path) const;
  // How many names lie between the root and a directory that is open, wherever links have led.
  [[nodiscard]] Result<size_t> depth_of(const Fd& directory) const;

 private:
  Fd root_;
};

// The text for a symbolic link in a directory `depth` below the root, with which other programs too stay
// inside: it is relative, and has ".." only at its front, at most `depth` times.
std::string inward_target(std::string_view target, size_t depth);

// Without set-user-id, set-group-id and sticky, which no trace may hand out.
inline mode_t harmless(uint32_t permissions) { return permissions & ACCESSPERMS; }

}  // namespace augurfs::replay
