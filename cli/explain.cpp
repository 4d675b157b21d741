#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include <unistd.h>

#include "base/text.h"
#include "cli/client.h"
#include "cli/commands.h"
#include "fs/commands/rules.h"

namespace augurfs::cli {
namespace {

std::string where_held(const Json& report) {
  if (!report.at("exists")) return "nowhere: it does not exist";
  if (report.at("newborn")) return "in the hot region alone, where it was born";
  std::string places = "in the source";
  if (report.at("cold")) places += ", compressed to " + format_size(report.at("cold_bytes"));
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
  if (const Json& created = report.at("if_created"); created.is_object() && !created.at("rules").empty()) {
    fmt::print("  new   if {} made it with mode {}, it would be born in the {}\n",
               printable(created.at("program").get<std::string>()), created.at("mode").get<std::string>(),
               created.at("born_hot") ? "hot region" : "source");
    for (const auto& item : created.at("rules").items())
      fmt::print("  rule  {}: {}\n", item.key(), rule_text(item.value()));
  }
  if (report.at("next").empty()) fmt::print("  next  nothing is predicted\n");
  for (const Json& next : report.at("next")) {
    const std::string need = next.at("need");
    fmt::print("  next  {:3.0f}%  {}{}\n", 100 * next.at("probability").get<double>(),
               printable(next.at("path").get<std::string>()), need == "data" ? "" : " (" + need + ")");
  }
}

}  // namespace

Status explain_path(const ExplainOptions& options, bool json) {
  const mode_t mask = umask(0);
  umask(mask);
  Json request{{"uid", geteuid()}, {"gid", getegid()}, {"usual_mode", 0666U & ~mask}};
  if (!options.program.empty()) request["program"] = options.program;
  if (options.mode) request["mode"] = *options.mode;
  const Json report = TRY(TRY(Client::of(options.path)).ask("explain", request));
  if (json) {
    fmt::print("{}\n", to_text(report));
  } else {
    print_explanation(report);
  }
  return {};
}

}  // namespace augurfs::cli
