#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "base/text.h"
#include "cli/commands.h"
#include "cli/history_commands.h"
#include "cli/history_place.h"
#include "cli/progress.h"

namespace augurfs::cli {

Status forget_history(const ForgetOptions& options, bool json) {
  const HistoryPlace place = TRY(HistoryPlace::find(options.directory, options.state));
  Json request{{"root", place.root}, {"dry_run", options.dry_run}};
  if (options.path) request["pattern"] = *options.path;
  if (options.before) request["before"] = options.before->time_since_epoch().count();
  const Json report = TRY([&] {
    const Progress progress([] { return "going through the history"; });
    return place.ask("forget", request);
  }());

  const auto count = [&](const char* key) { return report.at(key).get<uint64_t>(); };
  if (options.path && count("events") == 0 && count("hot_entries") == 0) {
    fmt::print(stderr, "augurfs: warning: no event matches; absolute patterns are matched under {}\n",
               printable(place.root));
  }
  if (json) {
    fmt::print("{}\n", to_text(report));
    return {};
  }
  fmt::print("{} {} events about {} paths, and {} entries of the hot region; {} events {}\n",
             options.dry_run ? "would forget" : "forgot", count("events"), count("paths"),
             count("hot_entries"), count("kept_events"), options.dry_run ? "would be left" : "are left");
  return {};
}

}  // namespace augurfs::cli
