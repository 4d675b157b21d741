#pragma once

#include <functional>

#include "trace/event.h"
#include "trace/text_input.h"

namespace augurfs {

// Rows that made no event.
struct Unreadable {
  uint64_t rows = 0;
  uint64_t first_line = 0;
  std::string first_reason;
};

// Reads a trace in our CSV form, also as a spreadsheet saves it, until `visit` returns false. Only the
// column "path" is required; without "op", each row is an open.
Result<Unreadable> read_csv(TextInput& input, const std::function<bool(const Event&)>& visit);

}  // namespace augurfs
