#pragma once

// Times as people type and read them, in the local time zone.

#include <string>
#include <string_view>

#include "base/units.h"

namespace augurfs {

// "0", "90s", "5m", "2h", "1.5d", "1h30m" or "3 weeks". A month is 30 days and a year 365. A bare "M" is
// refused.
Result<std::chrono::nanoseconds> parse_age(std::string_view text);

// "now", a span ago, seconds since the epoch, or a day, a time of day or both. A day is "today", "yesterday",
// the latest such weekday, or an ISO date, and alone stands for its start. Seconds of under nine digits,
// other than 0, need an "@" before them.
Result<WallTime> parse_when(std::string_view text, WallTime now);

// The midnight that begins the day `days_later` days after that of `time`.
WallTime start_of_day(WallTime time, int days_later = 0);

// "2026-01-03 14:30:05".
std::string local_time(WallTime time);

inline double seconds_since_epoch(WallTime time) {
  return static_cast<double>(std::chrono::floor<std::chrono::milliseconds>(time.time_since_epoch()).count()) /
         1000;
}

}  // namespace augurfs
