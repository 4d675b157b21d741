#include "base/units.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <charconv>
#include <cmath>

namespace augurfs {
namespace {
constexpr std::string_view kPrefixes = "KMGT";
}

Result<Bytes> parse_size(std::string_view text) {
  const auto refusal = [&] {
    return fail(EINVAL, fmt::format("'{}' is not a size; write it like 512M", text));
  };
  double value = 0;
  const auto [rest, error] = std::from_chars(text.begin(), text.end(), value, std::chars_format::fixed);
  if (error != std::errc() || !std::isfinite(value) || std::signbit(value)) return refusal();

  std::string suffix(rest, text.end());
  if (suffix.size() > 1 && suffix.front() == ' ') suffix.erase(0, 1);
  std::ranges::transform(suffix, suffix.begin(), [](unsigned char c) { return std::toupper(c); });
  if (!suffix.empty() && suffix != "B") {
    const size_t power = kPrefixes.find(suffix.front());
    const std::string tail = suffix.substr(1);
    if (power == std::string_view::npos || !(tail.empty() || tail == "B" || tail == "IB")) return refusal();
    value = std::ldexp(value, 10 * static_cast<int>(power + 1));
  }
  if (value >= 0x1p62) return refusal();
  return Bytes{static_cast<uint64_t>(value)};
}

std::string format_size(uint64_t bytes) {
  if (bytes < kKiB) return fmt::format("{} B", bytes);
  double value = static_cast<double>(bytes) / kKiB;
  size_t power = 0;
  for (; value >= kKiB && power + 1 < kPrefixes.size(); ++power) value /= kKiB;
  return fmt::format("{:.1f} {}iB", value, kPrefixes[power]);
}

}  // namespace augurfs
