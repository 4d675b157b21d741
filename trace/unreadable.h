#pragma once

#include <cstdint>
#include <string>

namespace augurfs {

// The rows of a trace that could not be used.
struct Unreadable {
  uint64_t rows = 0;
  uint64_t first_line = 0;
  std::string first_reason;

  // Readers that look ahead find them out of order.
  void add(uint64_t line, std::string reason) {
    if (rows++ > 0 && first_line <= line) return;
    first_line = line;
    first_reason = std::move(reason);
  }
};

}  // namespace augurfs
