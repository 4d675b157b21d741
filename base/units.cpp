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

Result<std::chrono::seconds> parse_age(std::string_view text) {
  constexpr std::string_view kUnits = "smhdwy";
  constexpr std::array<double, kUnits.size()> kSeconds{1, 60, 3600, 86400, 7 * 86400, 365 * 86400};
  double value = 0;
  const auto [rest, error] = std::from_chars(text.begin(), text.end(), value, std::chars_format::fixed);
  const size_t unit = rest + 1 == text.end() ? kUnits.find(*rest) : std::string_view::npos;
  if (text == "0") return 0s;
  if (error != std::errc() || unit == std::string_view::npos || std::signbit(value) ||
      !(value * kSeconds[unit] < 0x1p32))
    return fail(EINVAL, fmt::format("'{}' is not an age; write it like 30d, 12h or 0s", text));
  return std::chrono::seconds(static_cast<int64_t>(std::ceil(value * kSeconds[unit])));
}

std::string format_size(uint64_t bytes) {
  if (bytes < kKiB) return fmt::format("{} B", bytes);
  double value = static_cast<double>(bytes) / kKiB;
  size_t power = 0;
  for (; value >= kKiB && power + 1 < kPrefixes.size(); ++power) value /= kKiB;
  return fmt::format("{:.1f} {}iB", value, kPrefixes[power]);
}

}  // namespace augurfs
