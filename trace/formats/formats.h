#pragma once

// A trace in any of the text formats, which is told from its first lines. See docs/traces.md.

#include "trace/operation.h"
#include "trace/text_input.h"
#include "trace/unreadable.h"

namespace augurfs::formats {

enum class TextFormat : uint8_t { csv, jsonl, strace, fatrace, seer, nfsdump };

std::string_view name_of(TextFormat format);
// CSV, unless a line shows it to be something else.
TextFormat detect(std::string_view beginning);

// Each reads until `visit` returns false.
Result<Unreadable> read_trace(TextInput& input, const std::function<bool(const Event&)>& visit);
Result<Unreadable> read_trace(TextInput& input, const OperationVisitor& visit);

}  // namespace augurfs::formats
