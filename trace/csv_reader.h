#pragma once

#include <functional>

#include "trace/event.h"
#include "trace/text_input.h"
#include "trace/unreadable.h"

namespace augurfs {

// Reads a trace in our CSV form, also as a spreadsheet saves it, until `visit` returns false. Only the
// column "path" is required; without "op", each row is an open.
Result<Unreadable> read_csv(TextInput& input, const std::function<bool(const Event&)>& visit);

}  // namespace augurfs
