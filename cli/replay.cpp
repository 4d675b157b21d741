#include "trace/replay/replay.h"

#include <fmt/core.h>
#include <sys/resource.h>
#include <unistd.h>

#include <nlohmann/json.hpp>

#include "base/path.h"
#include "base/text.h"
#include "cli/commands.h"
#include "cli/progress.h"
#include "cli/surveyed_trace.h"
#include "cli/table.h"
#include "fs/credentials.h"

namespace augurfs::cli {
namespace {

constexpr auto kPercentiles =
    std::to_array<std::pair<const char*, double>>({{"p50", 0.5}, {"p90", 0.9}, {"p99", 0.99}, {"max", 1}});

// Has the daemon behind a directory, if there is one, see each player as the process that it stands for.
class Casting {
 public:
  explicit Casting(const std::string& directory) : client_(Client::of(directory)) {
    // Client::of() also finds the mount of a source, which a replay on that source does not go through.
    if (client_ && !relative_to(client_->where().mount.mountpoint, resolve_path(directory)))
      client_ = fail(ENXIO);
    refused_ = !client_ && client_.error().code != ENXIO;
  }
  Casting(const Casting&) = delete;
  Casting& operator=(const Casting&) = delete;
  ~Casting() {
    if (client_) std::ignore = client_->ask("stand_down");
  }

  std::shared_ptr<void> become(const Actor& actor) {
    if (!client_ || refused_) return nullptr;
    Json role{{"thread", gettid()}, {"pid", actor.pid}, {"ppid", actor.ppid}, {"exe", actor.exe}};
    if (actor.uid) role["uid"] = *actor.uid;
    if (!client_->ask("stand_in", std::move(role))) refused_ = true;
    if (!actor.uid || geteuid() != 0) return nullptr;
    // Root can be the user in earnest, so that new files have their owners too.
    Result<ActingAs> acting = ActingAs::user(static_cast<uid_t>(*actor.uid), actor.gid, std::nullopt);
    return acting ? std::make_shared<ActingAs>(std::move(*acting)) : nullptr;
  }

  [[nodiscard]] bool refused() const { return refused_; }

 private:
  Result<Client> client_;
  std::atomic<bool> refused_ = false;
};

// The trace's writes are played with filler, which would replace the files that it was recorded on.
Status check_not_its_own(const TraceInput& input, const std::string& directory) {
  // A file, or a state folder that is kept elsewhere, does not tell its directory.
  if (input.root().empty() || input.root() == "/") return {};
  const std::vector<MountEntry> mounts = TRY(read_mounts());
  const auto in_source = [&](const std::string& path) {
    const std::optional<MountedPath> found = find_mount(mounts, path);
    return found ? join(source_of(found->mount), found->relative) : path;
  };
  const std::string path = resolve_path(directory);
  if (!relative_to(input.root(), path) && !relative_to(in_source(input.root()), in_source(path))) return {};
  return fail(
      EPERM, "this history was recorded on the files of " + directory +
                 ", and a replay would overwrite them; replay on a snapshot, or give --read-only or --force");
}

// One process holds the files of all those in the trace.
void prepare_to_replay() {
  umask(0);
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

double per_second(uint64_t count, double seconds) {
  return seconds > 0 ? static_cast<double>(count) / seconds : 0;
}

Json percentiles_of(const replay::Latencies& latencies) {
  Json json{{"count", latencies.count()}};
  for (const auto& [name, share] : kPercentiles) json[name] = latencies.microseconds_at(share);
  return json;
}

Json json_of_replay(const replay::ReplayReport& report, const TraceInput& input) {
  const replay::Figures& figures = report.figures;
  Json by_verb = Json::object();
  for (const auto& [verb, latencies] : figures.by_verb)
    by_verb[std::string(name_of(verb))] = percentiles_of(latencies);
  Json kinds = Json::array();
  for (const auto& [kind, found] : figures.mismatch_kinds) {
    kinds.push_back({{"op", name_of(kind.verb)},
                     {"traced", replay::outcome_name(kind.traced)},
                     {"replayed", replay::outcome_name(kind.replayed)},
                     {"count", found.count},
                     {"first", found.first_path},
                     {"in_trace", kind.foreseen},
                     {"cause", kind.cause()}});
  }
  return {
      {"format", input.format()},
      {"operations", figures.operations()},
      {"mismatches", figures.mismatches},
      {"seconds", report.seconds},
      {"operations_per_second", per_second(figures.operations(), report.seconds)},
      {"bytes_read", figures.bytes_read},
      {"bytes_written", figures.bytes_written},
      {"bytes_per_second", per_second(figures.bytes_read + figures.bytes_written, report.seconds)},
      {"threads", report.threads},
      {"open_latency_us", percentiles_of(figures.opens)},
      {"latency_us", percentiles_of(figures.all)},
      {"latency_us_by_op", std::move(by_verb)},
      {"mismatch_kinds", std::move(kinds)},
      {"warm_up", {{"operations", report.warm_up.operations()}, {"mismatches", report.warm_up.mismatches}}},
      {"skipped", json_of(report.skipped)},
      {"unreadable_lines", input.unreadable().rows}};
}

void print_replay(const replay::ReplayReport& report) {
  const replay::Figures& figures = report.figures;
  const uint64_t warm_up = report.warm_up.operations();
  fmt::print(
      "{} operations{} in {:.3f} s on {} threads: {:.0f} a second\n{} read and {} written: {} a second\n\n",
      figures.operations(), warm_up > 0 ? fmt::format(", after {} to warm up,", warm_up) : "", report.seconds,
      report.threads, per_second(figures.operations(), report.seconds), format_size(figures.bytes_read),
      format_size(figures.bytes_written),
      format_size(
          static_cast<uint64_t>(per_second(figures.bytes_read + figures.bytes_written, report.seconds))));
  Table table{{"microseconds", "count"}};
  for (const auto& [name, share] : kPercentiles) table.front().emplace_back(name);
  const auto add_row = [&](std::string_view title, const replay::Latencies& latencies) {
    if (latencies.count() == 0) return;
    auto& row = table.emplace_back(std::vector{std::string(title), std::to_string(latencies.count())});
    for (const auto& [name, share] : kPercentiles)
      row.push_back(fmt::format("{:.1f}", latencies.microseconds_at(share)));
  };
  add_row("all", figures.all);
  add_row("open, the call alone", figures.opens);
  for (const auto& [verb, latencies] : figures.by_verb) add_row(name_of(verb), latencies);
  fmt::print("{}\n{} mismatches ({:.2f}%)\n", to_text(table), figures.mismatches,
             100 * ratio(figures.mismatches, figures.operations()));
  for (const auto& [kind, found] : figures.mismatch_kinds) {
    fmt::print("{:>8}  {}: {} in the trace, {} here (first: {})\n{:>8}  {}\n", found.count,
               name_of(kind.verb), replay::outcome_name(kind.traced), replay::outcome_name(kind.replayed),
               printable(found.first_path), "", kind.cause());
  }
  print_gaps("Not played:", report.skipped);
}

}  // namespace

Status replay_trace(const TracePlace& place, const replay::ReplayOptions& options, bool json) {
  if (options.from >= options.to)
    return fail(kUsageError, "--from is not before --to; give a part that holds something");
  const replay::Confinement directory = TRY(replay::Confinement::open(place.directory));
  SurveyedTrace trace = TRY(SurveyedTrace::open(place));
  if (!options.read_only && !options.force) TRY(check_not_its_own(trace.input(), place.directory));
  const replay::Gaps outside = trace.outside();
  prepare_to_replay();
  Casting casting(place.directory);
  replay::ReplayReport report = TRY([&] {
    std::atomic<uint64_t> done = 0;
    const Progress progress([&] { return fmt::format("playing: {} operations", done.load()); });
    return replay::play_trace(
        trace.source(), trace.survey(), directory, options,
        [&](const Actor& actor) { return casting.become(actor); }, done);
  }());
  report.skipped.insert(outside.begin(), outside.end());
  if (casting.refused()) {
    fmt::print(stderr,
               "augurfs: warning: the daemon saw this replay as one program of yours; run it as the user who "
               "mounted {}\n",
               printable(place.directory));
  }
  if (json) {
    fmt::print("{}\n", to_text(json_of_replay(report, trace.input())));
  } else {
    print_replay(report);
  }
  return {};
}

}  // namespace augurfs::cli
