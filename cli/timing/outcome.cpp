#include "cli/timing/outcome.h"

#include <nlohmann/json.hpp>

#include "cli/client.h"
#include "cli/table.h"

namespace augurfs::cli {
namespace {

// Below this, a difference is not worth a mount.
constexpr double kNoticeable = 1.1;

double median_of(std::vector<double> values) {
  std::ranges::sort(values);
  return (values[(values.size() - 1) / 2] + values[values.size() / 2]) / 2;
}

struct Comparison {
  const std::vector<double>& plain;
  const std::vector<double>& mounted;

  [[nodiscard]] double gain() const { return median_of(plain) / median_of(mounted); }
  // Every run of one kind beat every run of the other.
  [[nodiscard]] bool is_clear() const {
    return std::ranges::max(plain) < std::ranges::min(mounted) ||
           std::ranges::max(mounted) < std::ranges::min(plain);
  }
  [[nodiscard]] std::string verdict() const {
    if (!is_clear() || std::max(gain(), 1 / gain()) < kNoticeable) return "about the same";
    return gain() > 1 ? fmt::format("{:.2f}x faster", gain()) : fmt::format("{:.2f}x slower", 1 / gain());
  }
  [[nodiscard]] Json json() const {
    return {{"plain_seconds", median_of(plain)},
            {"mounted_seconds", median_of(mounted)},
            {"gain", gain()},
            {"verdict", verdict()},
            {"plain_runs", plain},
            {"mounted_runs", mounted}};
  }
  [[nodiscard]] std::vector<std::string> row(const std::string& title) const {
    return {title, fmt::format("{:.3f}", median_of(plain)), fmt::format("{:.3f}", median_of(mounted)),
            verdict()};
  }
};

struct CacheAccount {
  std::vector<std::string> emptied{"the mount's own"};
  std::vector<std::string> not_emptied;
};

CacheAccount account_for(const BenchOutcome& outcome) {
  CacheAccount account;
  const auto& [files, kept] = outcome.contents;
  if (files > kept)
    account.emptied.push_back(fmt::format("the page cache of {} files in the directory", files - kept));
  if (kept > 0)
    account.not_emptied.push_back(
        fmt::format("the page cache of {} files that are in use, unreadable or held in memory", kept));
  if (outcome.ran_before_cold) account.emptied.emplace_back("whatever --before-cold empties");
  if (outcome.dropped_all) {
    account.emptied.emplace_back("the whole machine's page cache, names and inodes");
  } else {
    account.not_emptied.push_back(fmt::format(
        "names, inodes and files elsewhere ({})",
        outcome.ran_before_cold ? "unless by --before-cold" : "as root, --drop-caches empties them"));
  }
  account.not_emptied.emplace_back("the caches of the drive, a server or a virtual machine's host");
  return account;
}

}  // namespace

void print_bench(const BenchOutcome& outcome, bool json) {
  const Comparison cold{outcome.plain.cold, outcome.mounted.cold};
  const Comparison warm{outcome.plain.warm, outcome.mounted.warm};
  const CacheAccount caches = account_for(outcome);
  if (outcome.opens == 0)
    fmt::print(stderr,
               "augurfs: warning: the command opened no file through the mount; give the directory that "
               "holds its files\n");
  if (json) {
    fmt::print("{}\n", to_text(Json{{"cold", cold.json()},
                                    {"warm", warm.json()},
                                    {"opens", outcome.opens},
                                    {"caches",
                                     {{"emptied", caches.emptied},
                                      {"not_emptied", caches.not_emptied},
                                      {"files", outcome.contents.files},
                                      {"files_kept", outcome.contents.files_kept}}}}));
    return;
  }
  const Table table{
      {fmt::format("seconds, median of {}", cold.plain.size()), "plain", "mounted", "the mount is"},
      cold.row("cold"),
      warm.row("warm")};
  fmt::print("{}\nCaches emptied before each cold run:\n", to_text(table));
  for (const std::string& cache : caches.emptied) fmt::print("  {}\n", cache);
  fmt::print("Not emptied:\n");
  for (const std::string& cache : caches.not_emptied) fmt::print("  {}\n", cache);
}

}  // namespace augurfs::cli
