#include "trace/when.h"

#include <fmt/core.h>

#include <array>
#include <cctype>
#include <charconv>
#include <ctime>
#include <optional>

#include "trace/cells.h"

namespace augurfs {
namespace {

constexpr double kLongestSpanSeconds = 200.0 * 365 * 86400;

struct SpanUnit {
  std::string_view letter;
  std::string_view brief;
  std::string_view word;
  double seconds;
};

constexpr auto kSpanUnits = std::to_array<SpanUnit>({{"s", "sec", "second", 1},
                                                     {"m", "min", "minute", 60},
                                                     {"h", "hr", "hour", 3600},
                                                     {"d", "d", "day", 86400},
                                                     {"w", "wk", "week", 7 * 86400},
                                                     {"mo", "mo", "month", 30 * 86400},
                                                     {"y", "yr", "year", 365 * 86400}});
constexpr auto kWeekdays = std::to_array<std::string_view>(
    {"sunday", "monday", "tuesday", "wednesday", "thursday", "friday", "saturday"});

// Any fewer are more likely a year or a date than seconds since the epoch.
constexpr size_t kLeastEpochDigits = 9;

// "6M" is months to some and minutes to others.
Status refuse_capital_m(std::string_view text) {
  const auto is_letter = [&](size_t at) {
    return at < text.size() && std::isalpha(static_cast<unsigned char>(text[at])) != 0;
  };
  for (size_t at = 1; at < text.size(); ++at) {
    if (text[at] == 'M' && !is_letter(at - 1) && !is_letter(at + 1))
      return fail(
          EINVAL,
          fmt::format("'{}' has an M, which means two things; write m for minutes or mo for months", text));
  }
  return {};
}

std::string_view take_letters(std::string_view& text) {
  const std::string_view word = text.substr(0, text.find_first_not_of("abcdefghijklmnopqrstuvwxyz"));
  text = trimmed(text.substr(word.size()));
  return word;
}

std::optional<double> seconds_in_unit(std::string_view name) {
  const std::string_view singular =
      name.size() > 2 && name.ends_with('s') ? name.substr(0, name.size() - 1) : name;
  for (const SpanUnit& unit : kSpanUnits) {
    if (name == unit.letter || singular == unit.brief || singular == unit.word) return unit.seconds;
  }
  return std::nullopt;
}

tm local_fields(WallTime time) {
  const time_t seconds = std::chrono::floor<std::chrono::seconds>(time.time_since_epoch()).count();
  tm fields{};
  localtime_r(&seconds, &fields);
  return fields;
}

std::optional<WallTime> from_local_fields(tm fields) {
  if (fields.tm_year < 0 || fields.tm_year > 350) return std::nullopt;
  fields.tm_isdst = -1;
  return WallTime(std::chrono::seconds(mktime(&fields)));
}

// Changes nothing unless the text starts in that form.
bool take_formatted(std::string_view& text, const char* format, tm& fields) {
  const std::string copy(text);
  tm read = fields;
  const char* end = strptime(copy.c_str(), format, &read);
  if (end == nullptr) return false;
  text = trimmed(text.substr(static_cast<size_t>(end - copy.c_str())));
  fields = read;
  return true;
}

// Moves `day` from today to the day that the text starts with, if any. False if there is no such day.
bool take_day(std::string_view& text, tm& day) {
  if (take_formatted(text, "%Y-%m-%d", day) || take_formatted(text, "%Y/%m/%d", day)) {
    if (text.starts_with('t')) text.remove_prefix(1);
    using namespace std::chrono;
    return (year(day.tm_year + 1900) / (day.tm_mon + 1) / day.tm_mday).ok();
  }
  std::string_view word = take_letters(text);
  if (word.empty() || word == "today") return true;
  if (word == "yesterday" || word == "tomorrow") {
    day.tm_mday += word == "tomorrow" ? 1 : -1;
    return true;
  }
  const bool before_today = word == "last";
  if (before_today) word = take_letters(text);
  for (int weekday = 0; weekday < 7 && word.size() >= 3; ++weekday) {
    if (!kWeekdays.at(static_cast<size_t>(weekday)).starts_with(word)) continue;
    const int back = (day.tm_wday - weekday + 7) % 7;
    day.tm_mday -= back == 0 && before_today ? 7 : back;
    return true;
  }
  return false;
}

std::optional<WallTime> parse_day_and_time(std::string_view text, WallTime now) {
  tm fields = local_fields(now);
  if (!take_day(text, fields)) return std::nullopt;
  tm clock{};
  for (const char* format : {"%I:%M %p", "%I %p", "%H:%M:%S", "%H:%M"}) {
    if (take_formatted(text, format, clock)) break;
  }
  fields.tm_hour = clock.tm_hour;
  fields.tm_min = clock.tm_min;
  fields.tm_sec = clock.tm_sec;

  double fraction = 0;
  if (text.starts_with('.')) {
    const char* end = std::from_chars(text.begin(), text.end(), fraction, std::chars_format::fixed).ptr;
    text = trimmed({end, text.end()});
  }
  std::optional<WallTime> time = from_local_fields(fields);
  if (time && !text.empty()) {
    tm zone{};
    if (text != "z" && text != "utc" && (!take_formatted(text, "%z", zone) || !text.empty()))
      return std::nullopt;
    time = WallTime(std::chrono::seconds(timegm(&fields) - zone.tm_gmtoff));
  }
  if (time) *time += std::chrono::round<std::chrono::microseconds>(std::chrono::duration<double>(fraction));
  return time;
}

}  // namespace

Result<std::chrono::nanoseconds> parse_age(std::string_view text) {
  TRY(refuse_capital_m(text));
  const std::string lower = lower_case(trimmed(text));
  if (lower == "0") return 0s;
  std::string_view rest = lower;
  double seconds = 0;
  do {
    double count = 0;
    const auto [end, error] = std::from_chars(rest.begin(), rest.end(), count, std::chars_format::fixed);
    rest = trimmed({end, rest.end()});
    const std::optional<double> unit = seconds_in_unit(take_letters(rest));
    seconds += count * unit.value_or(0);
    const bool in_range = count >= 0 && seconds <= kLongestSpanSeconds;
    if (error != std::errc() || !unit || !in_range)
      return fail(EINVAL, fmt::format("'{}' is not an age; write it like 30d, 12h or 90s", text));
  } while (!rest.empty());
  return std::chrono::round<std::chrono::nanoseconds>(std::chrono::duration<double>(seconds));
}

Result<WallTime> parse_when(std::string_view text, WallTime now) {
  TRY(refuse_capital_m(text));
  tzset();
  const std::string lower = lower_case(trimmed(text));
  std::string_view rest = lower;
  if (rest == "now") return now;
  // "0" is the epoch.
  if (const auto age = parse_age(rest.ends_with(" ago") ? rest.substr(0, rest.size() - 4) : rest);
      age && rest != "0")
    return now - *age;
  if (rest.starts_with('@')) rest.remove_prefix(1);
  const bool is_number = rest.find_first_not_of("0123456789.") == std::string_view::npos;
  const bool is_short = rest.substr(0, rest.find('.')).size() < kLeastEpochDigits;
  if (is_number && is_short && !rest.empty() && rest != "0" && !lower.starts_with('@')) {
    return fail(EINVAL, fmt::format("'{0}' is not a time; write a date like 2026-01-03, a span like {0}d, "
                                    "or @{0} for seconds since the epoch",
                                    rest));
  }
  if (const auto time = is_number ? parse_time(rest) : parse_day_and_time(rest, now)) return *time;
  return fail(EINVAL,
              fmt::format("'{}' is not a time like yesterday, tuesday, 2h, 14:30 or 2026-01-03", text));
}

WallTime start_of_day(WallTime time, int days_later) {
  tm fields = local_fields(time);
  fields.tm_hour = fields.tm_min = fields.tm_sec = 0;
  fields.tm_mday += days_later;
  return from_local_fields(fields).value_or(time);
}

std::string local_time(WallTime time) {
  const tm fields = local_fields(time);
  return fmt::format("{}-{:02}-{:02} {:02}:{:02}:{:02}", fields.tm_year + 1900, fields.tm_mon + 1,
                     fields.tm_mday, fields.tm_hour, fields.tm_min, fields.tm_sec);
}

}  // namespace augurfs
