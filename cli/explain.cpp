#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "base/text.h"
#include "cli/client.h"
#include "cli/commands.h"

namespace augurfs::cli {
namespace {

std::string where_held(const Json& report) {
  if (!report.at("exists")) return "nowhere: it does not exist";
  std::string places = "in the source";
  if (report.at("hot")) places += "; in the hot region";
  if (report.at("hot_bytes") != 0) places += ", taking " + format_size(report.at("hot_bytes"));
  if (report.at("cached")) {
    places += fmt::format("; in the cache, {} of {}{}", format_size(report.at("cached_bytes")),
                          format_size(report.at("size")), report.at("pinned") ? ", pinned" : "");
  }
  return places;
}

void print_explanation(const Json& report) {
  fmt::print("{}\n  held  {}\n", printable(report.at("path").get<std::string>()), where_held(report));
  if (report.at("excluded")) fmt::print("  rule  excluded: never recorded, prefetched or copied\n");
  if (report.at("temporary")) fmt::print("  rule  a temporary name: recorded, but not learned from\n");
  if (report.at("next").empty()) fmt::print("  next  nothing is predicted\n");
  for (const Json& next : report.at("next")) {
    const std::string need = next.at("need");
    fmt::print("  next  {:3.0f}%  {}{}\n", 100 * next.at("probability").get<double>(),
               printable(next.at("path").get<std::string>()), need == "data" ? "" : " (" + need + ")");
  }
}

}  // namespace

Status explain_path(const std::string& path, bool json) {
  const Json report = TRY(TRY(Client::of(path)).ask("explain"));
  if (json) {
    fmt::print("{}\n", to_text(report));
  } else {
    print_explanation(report);
  }
  return {};
}

}  // namespace augurfs::cli
