#include "trace/cells.h"

#include <algorithm>
#include <array>
#include <cctype>
#include <charconv>
#include <ctime>

#include "base/text.h"

namespace augurfs {
namespace {

constexpr auto kFlagNames =
    std::to_array<std::pair<uint32_t, std::string_view>>({{OpenFlag::kAppend, "append"},
                                                          {OpenFlag::kExclusive, "excl"},
                                                          {OpenFlag::kTruncate, "trunc"},
                                                          {OpenFlag::kCached, "cached"},
                                                          {OpenFlag::kSync, "sync"}});
constexpr int64_t kLastSecond = 9'000'000'000;

struct OpAlias {
  std::string_view name;
  Op op;
  std::optional<Access> access{};
};

// A write is a close, which is where the history tells what was written.
constexpr auto kOpAliases = std::to_array<OpAlias>({{"write", Op::close, Access::write},
                                                    {"exec", Op::open, Access::execute},
                                                    {"stat", Op::lookup},
                                                    {"access", Op::lookup},
                                                    {"delete", Op::unlink},
                                                    {"remove", Op::unlink},
                                                    {"readdir", Op::list}});

// Takes digits off the front.
template <typename Number>
std::optional<Number> take_number(std::string_view& text, int base = 10) {
  Number value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value, base);
  if (error != std::errc()) return std::nullopt;
  text = {end, text.end()};
  return value;
}

std::chrono::nanoseconds take_fraction(std::string_view& text) {
  if (!text.starts_with('.') && !text.starts_with(',')) return 0ns;
  int64_t nanoseconds = 0;
  text.remove_prefix(1);
  for (int64_t unit = 100'000'000; !text.empty() && text[0] >= '0' && text[0] <= '9';
       unit /= 10, text.remove_prefix(1)) {
    nanoseconds += (text[0] - '0') * unit;
  }
  return std::chrono::nanoseconds(nanoseconds);
}

std::optional<WallTime> parse_iso_time(std::string_view text) {
  std::string copy(text);
  if (copy.size() > 10 && copy[10] == 'T') copy[10] = ' ';
  tm fields{};
  const char* end = strptime(copy.c_str(), "%Y-%m-%d %H:%M:%S", &fields);
  if (end == nullptr) return std::nullopt;
  std::string_view rest = end;
  const std::chrono::nanoseconds fraction = take_fraction(rest);
  tm zone{};
  if (!rest.empty()) {
    end = strptime(&copy[copy.size() - rest.size()], " %z", &zone);
    if (end == nullptr || *end != '\0') return std::nullopt;
  }
  const int64_t seconds = timegm(&fields) - zone.tm_gmtoff;
  if (seconds < 0 || seconds > kLastSecond) return std::nullopt;
  return WallTime(std::chrono::seconds(seconds) + fraction);
}

template <typename Enum>
std::optional<Enum> parse_name(std::string_view text, Enum last) {
  const auto same = [](unsigned char given, char ours) { return std::tolower(given) == ours; };
  for (unsigned i = 0; i <= static_cast<unsigned>(last); ++i) {
    if (std::ranges::equal(text, name_of(static_cast<Enum>(i)), same)) return static_cast<Enum>(i);
  }
  return std::nullopt;
}

}  // namespace

std::string_view trimmed(std::string_view text) {
  for (size_t before = 0; std::exchange(before, text.size()) != text.size();) {
    for (const std::string_view space : {" ", "\t", "\xc2\xa0"}) {
      if (text.starts_with(space)) text.remove_prefix(space.size());
      if (text.ends_with(space)) text.remove_suffix(space.size());
    }
  }
  return text;
}

std::string lower_case(std::string_view text) {
  std::string lower(text);
  std::ranges::transform(lower, lower.begin(), [](unsigned char c) { return std::tolower(c); });
  return lower;
}

std::optional<WallTime> parse_time(std::string_view text) {
  std::string_view rest = text;
  const std::optional<uint64_t> seconds = take_number<uint64_t>(rest);
  const std::chrono::nanoseconds fraction = take_fraction(rest);
  if (seconds && (rest.starts_with('e') || rest.starts_with('E'))) {
    double value = 0;
    const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
    if (error != std::errc() || end != text.end() || value > kLastSecond) return std::nullopt;
    return WallTime(std::chrono::round<std::chrono::microseconds>(std::chrono::duration<double>(value)));
  }
  if (!seconds || !rest.empty() || *seconds > kLastSecond) return parse_iso_time(text);
  return WallTime(std::chrono::seconds(*seconds) + fraction);
}

std::optional<uint64_t> parse_whole_number(std::string_view text, uint64_t most) {
  const std::optional<uint64_t> value = take_number<uint64_t>(text);
  // Three zeros might be thousands.
  const bool whole = text.size() != 4 && take_fraction(text) == 0ns && text.empty();
  return whole && value && *value <= most ? value : std::nullopt;
}

bool read_op(std::string_view text, Event& event) {
  if (const std::optional<Op> op = parse_name(text, kLastOp)) {
    event.op = *op;
    return true;
  }
  const auto* const alias = std::ranges::find(kOpAliases, lower_case(text), &OpAlias::name);
  if (alias == kOpAliases.end()) return false;
  event.op = alias->op;
  event.access = alias->access.value_or(event.access);
  return true;
}

std::string op_names() {
  std::string names;
  for (unsigned i = 0; i <= static_cast<unsigned>(kLastOp); ++i)
    names.append(i == 0 ? "" : ", ").append(name_of(static_cast<Op>(i)));
  for (const OpAlias& alias : kOpAliases) names.append(", ").append(alias.name);
  return names;
}

std::optional<Access> parse_access(std::string_view text) { return parse_name(text, Access::execute); }

std::optional<uint32_t> parse_mode(std::string_view text) {
  const std::optional<uint32_t> mode = take_number<uint32_t>(text, 8);
  return take_fraction(text) == 0ns && text.empty() ? mode : std::nullopt;
}

bool looks_like_formula(std::string_view text) {
  const size_t first = text.find_first_not_of('\'');
  return first != std::string_view::npos && text.find_first_of("=+-@", first) == first;
}

std::string flag_names(uint32_t flags) {
  std::string names;
  for (const auto& [flag, name] : kFlagNames) {
    if ((flags & flag) != 0) names.append(names.empty() ? "" : "|").append(name);
  }
  return names;
}

std::optional<uint32_t> parse_flags(std::string_view text) {
  uint32_t flags = 0;
  for (const std::string_view name : split(text, '|')) {
    const auto* const known =
        std::ranges::find(kFlagNames, name, &std::pair<uint32_t, std::string_view>::second);
    if (known == kFlagNames.end()) return std::nullopt;
    flags |= known->first;
  }
  return flags;
}

}  // namespace augurfs
