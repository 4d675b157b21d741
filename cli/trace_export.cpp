#include <unistd.h>

#include <cstdio>

#include "base/text.h"
#include "cli/commands.h"
#include "cli/trace_input.h"
#include "trace/export.h"

namespace augurfs::cli {

Status export_trace(const std::string& trace, TraceFormat format) {
  TraceInput input = TRY(TraceInput::open(trace));
  const auto put = [](std::string_view text) {
    return std::fwrite(text.data(), 1, text.size(), stdout) == text.size();
  };
  const bool to_terminal = isatty(STDOUT_FILENO) != 0;
  const auto row_of = [&](const Event& event) {
    std::string row =
        format == TraceFormat::csv ? csv_row(event, input.root()) : json_row(event, input.root());
    if (!to_terminal) return row;
    row.pop_back();
    return printable(row) + '\n';
  };
  // Nothing is printed for a file that turns out not to be a trace.
  bool begun = false;
  const auto begin = [&] {
    if (format != TraceFormat::jsonl) put(format == TraceFormat::csv ? csv_header() : "[");
    begun = true;
  };
  TRY(input.read([&](const Event& event) {
    if (begun && format == TraceFormat::json) put(",");
    if (!begun) begin();
    return put(row_of(event));
  }));
  if (!begun) begin();
  if (format == TraceFormat::json) put("]\n");
  return {};
}

}  // namespace augurfs::cli
