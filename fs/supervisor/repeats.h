#pragma once

// Which of a dead daemon's requests may be served again. Each header must be followed by its arguments.

#include <cstdint>

struct fuse_in_header;

namespace augurfs {

enum class Repeat : uint8_t {
  // No daemon has seen it before.
  none,
  // Its failure would lose data, or unmount what is mounted inside.
  needed,
  // It comes to the same if the dead daemon has done all of it, or a part.
  harmless,
  unsafe,
};

Repeat repeat_of(const fuse_in_header& request);

}  // namespace augurfs
