#pragma once

#include <sys/uio.h>

#include <algorithm>
#include <cstring>
#include <span>
#include <string_view>

namespace augurfs {

inline size_t length_of(std::span<const iovec> memory) {
  size_t length = 0;
  for (const iovec& part : memory) length += part.iov_len;
  return length;
}

// Copies the bytes into the memory, taken as one buffer, from `offset` on.
inline void scatter(std::string_view bytes, std::span<const iovec> memory, size_t offset) {
  for (const iovec& part : memory) {
    const size_t skipped = std::min(offset, part.iov_len);
    offset -= skipped;
    bytes.remove_prefix(bytes.copy(static_cast<char*>(part.iov_base) + skipped, part.iov_len - skipped));
  }
}

}  // namespace augurfs
