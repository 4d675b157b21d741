#pragma once

// The values of an event's fields, as text.

#include <optional>
#include <string>

#include "trace/event.h"

namespace augurfs {

// Without spaces, tabs and no-break spaces at its ends.
std::string_view trimmed(std::string_view text);
std::string lower_case(std::string_view text);

// Seconds since the epoch, with a decimal point or comma; or an ISO date and time, in UTC unless it says.
std::optional<WallTime> parse_time(std::string_view text);
// A spreadsheet may have written it as "12.0".
std::optional<uint64_t> parse_whole_number(std::string_view text, uint64_t most);
// Sets the op by its name, or by another word for it, which may also set the access. False if it is neither.
bool read_op(std::string_view text, Event& event);
// All that read_op() takes, for a message.
std::string op_names();
std::optional<Access> parse_access(std::string_view text);
std::optional<uint32_t> parse_mode(std::string_view text);

// A spreadsheet takes a cell that starts with = + - or @ for a formula, unless a ' comes first. This looks
// past any that are there, so that adding one and taking it off again gives every text back.
bool looks_like_formula(std::string_view text);

std::string flag_names(uint32_t flags);
std::optional<uint32_t> parse_flags(std::string_view text);

}  // namespace augurfs
