#include <fmt/core.h>

#include "base/path.h"
#include "cli/client.h"
#include "cli/commands.h"
#include "fs/state_folder.h"
#include "trace/export.h"
#include "trace/history.h"

namespace augurfs::cli {
namespace {

struct OpenHistory {
  Fd state;
  // What its paths are relative to.
  std::string root;
};

Result<OpenHistory> open_history(const std::string& trace) {
  const std::string path = resolve_path(trace);
  if (const auto mounted = find_mount(TRY(read_mounts()), path); mounted && mounted->relative.empty()) {
    return OpenHistory{TRY(TRY(Client::of(path)).history()), path};
  }
  Fd directory = TRY(explain(open_at(AT_FDCWD, path, O_RDONLY | O_DIRECTORY), "cannot read " + trace,
                             "give a mounted directory, a source or a state folder"));
  auto state = open_at(directory.get(), std::string(kDefaultStateName), O_RDONLY | O_DIRECTORY);
  if (state) return OpenHistory{std::move(*state), path};
  if (state.error().code != ENOENT)
    return explain(state.error(), "cannot read the history of " + trace, "run this as its owner");
  if (!has_history(directory.get())) {
    return fail(ENOENT, trace + " has no history; if it was mounted with --state, give that folder");
  }
  return OpenHistory{std::move(directory),
                     std::string(base_name(path) == kDefaultStateName ? parent_of(path) : "/")};
}

}  // namespace

Status export_trace(const std::string& trace, TraceFormat format) {
  const OpenHistory history = TRY(open_history(trace));
  const auto put = [](std::string_view text) {
    return std::fwrite(text.data(), 1, text.size(), stdout) == text.size();
  };
  if (format == TraceFormat::csv) put(csv_header());
  if (format == TraceFormat::json) put("[");

  bool first = true;
  const HistorySummary summary = TRY(read_history(history.state.get(), {}, [&](const Event& event) {
    if (format == TraceFormat::json && !std::exchange(first, false)) put(",");
    return put(format == TraceFormat::csv ? csv_row(event, history.root) : json_row(event, history.root));
  }));
  if (format == TraceFormat::json) put("]\n");
  if (summary.unreadable_bytes > 0) {
    fmt::print(stderr, "augurfs: warning: {} of the history are torn or damaged, and were left out\n",
               format_size(summary.unreadable_bytes));
  }
  return {};
}

}  // namespace augurfs::cli
