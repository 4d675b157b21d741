#include <fmt/core.h>
#include <unistd.h>

#include <nlohmann/json.hpp>
#include <thread>

#include "base/text.h"
#include "cli/client.h"
#include "cli/commands.h"

namespace augurfs::cli {
namespace {

void print_status(const Json& report) {
  const auto count = [&](const char* group, const char* key) {
    return report.at(group).at(key).get<uint64_t>();
  };
  const auto size = [&](const char* group, const char* key) { return format_size(count(group, key)); };
  const auto text = [&](const char* key) { return printable(report.at(key).get<std::string>()); };
  const uint64_t opens = report.at("opens");
  const uint64_t uptime = report.at("uptime_seconds");

  fmt::print("{} from {}, pid {}, up {}:{:02}:{:02}\n", text("mountpoint"), text("source"),
             report.at("pid").get<int>(), uptime / 3600, uptime / 60 % 60, uptime % 60);
  fmt::print("  opens     {}, of which {}% found a prefetch waiting\n", opens,
             opens == 0 ? 0 : 100 * count("prefetch", "used") / opens);
  fmt::print("  prefetch  {} issued, {} used, {} wasted\n", count("prefetch", "issued"),
             count("prefetch", "used"), count("prefetch", "wasted"));
  fmt::print("  cache     {} of {} in {} files, {} locked, {} pinned\n", size("cache", "bytes"),
             size("cache", "limit_bytes"), count("cache", "files"), size("cache", "locked_bytes"),
             size("cache", "pinned_bytes"));
  fmt::print("  hot       {} of {} in {} files and {} directories, {} opens served\n", size("hot", "bytes"),
             size("hot", "limit_bytes"), count("hot", "files"), count("hot", "directories"),
             count("hot", "hits"));
  fmt::print("  model     {}, knows {} paths\n", text("predictor"), report.at("known_files").get<uint64_t>());
  fmt::print("  history   {} in {}, {} events since mounting, {} dropped\n", size("history", "bytes"),
             text("state"), count("history", "events"), count("history", "dropped"));
  for (const Json& warning : report.at("warnings"))
    fmt::print("  warning   {}\n", printable(warning.get<std::string>()));
}

}  // namespace

Status status(const std::string& directory, bool json, bool watch) {
  const Client client = TRY(Client::of(directory));
  while (true) {
    const Json report = TRY(client.ask("status"));
    if (json) {
      fmt::print("{}\n", to_text(report));
    } else {
      if (watch && isatty(STDOUT_FILENO) != 0) fmt::print("\x1b[H\x1b[2J");
      print_status(report);
    }
    if (!watch) return {};
    TRY(check(std::fflush(stdout)));
    std::this_thread::sleep_for(1s);
  }
}

}  // namespace augurfs::cli
