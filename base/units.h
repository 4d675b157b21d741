#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>

#include "base/result.h"

namespace augurfs {

using namespace std::chrono_literals;

using Clock = std::chrono::steady_clock;
using WallTime = std::chrono::sys_time<std::chrono::nanoseconds>;

inline WallTime wall_now() { return std::chrono::system_clock::now(); }

inline constexpr uint64_t kKiB = 1024;
inline constexpr uint64_t kMiB = 1024 * kKiB;

// A budget or a limit.
struct Bytes {
  uint64_t count = 0;
  auto operator<=>(const Bytes&) const = default;
};

// Part of a file.
struct Range {
  uint64_t offset = 0;
  uint64_t length = 0;

  [[nodiscard]] uint64_t end() const { return offset + length; }
  auto operator<=>(const Range&) const = default;
};

// 0 where there is nothing to divide by.
inline double ratio(uint64_t part, uint64_t whole) {
  return whole == 0 ? 0 : static_cast<double>(part) / static_cast<double>(whole);
}

// Reads "4096", "512M", "1.5G" or "64KiB". Suffixes are powers of 1024, in either case.
Result<Bytes> parse_size(std::string_view text);
std::string format_size(uint64_t bytes);

}  // namespace augurfs
