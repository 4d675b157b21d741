#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "cli/client.h"
#include "cli/commands.h"
#include "cli/progress.h"

namespace augurfs::cli {
namespace {

// Runs the command on each path, and adds up the numbers in the reports.
Result<Json> run_on_each(const std::string& command, const std::vector<std::string>& paths,
                         const Json& request) {
  Json totals = Json::object();
  for (const std::string& path : paths) {
    const Client client = TRY(Client::of(path));
    const Progress progress([&] {
      const auto status = client.ask("status");
      return status ? fmt::format("{} {}: {} in the cache", command, path,
                                  format_size(status->at("cache").at("bytes")))
                    : "";
    });
    const Json report =
        TRY(explain(client.ask(command, request), fmt::format("cannot {} {}", command, path)));
    for (const auto& item : report.items()) {
      totals[item.key()] = totals.value(item.key(), uint64_t{0}) + item.value().get<uint64_t>();
    }
  }
  return totals;
}

}  // namespace

Status warm(const std::vector<std::string>& paths, bool pin, bool json) {
  const Json totals = TRY(run_on_each("warm", paths, {{"pin", pin}}));
  const uint64_t skipped = totals.at("skipped");
  fmt::print("{}\n", json ? to_text(totals)
                          : fmt::format("{} {} files, {}{}", pin ? "pinned" : "loaded",
                                        totals.at("files").get<uint64_t>(), format_size(totals.at("bytes")),
                                        skipped == 0 ? "" : fmt::format("; {} could not be read", skipped)));
  return {};
}

Status evict(const std::vector<std::string>& paths, bool json) {
  const Json totals = TRY(run_on_each("evict", paths, Json::object()));
  fmt::print("{}\n",
             json ? to_text(totals) : fmt::format("dropped {} files", totals.at("files").get<uint64_t>()));
  return {};
}

}  // namespace augurfs::cli
