// Commands about the history, and what was learned from it.

#include <fcntl.h>
#include <sys/mman.h>

#include "base/path.h"
#include "base/text.h"
#include "fs/commands/commands.h"
#include "fs/inventory.h"
#include "trace/when.h"

namespace augurfs::commands {
namespace {

constexpr auto kAlarmStaysAWarning = 1h;

Result<Json> share_history(Call& call) {
  // What could not be written is reported by status; the rest is still worth reading.
  std::ignore = call.services.learner->flush_history();
  call.attached = TRY(reopen(call.services.state.fd(), O_RDONLY | O_DIRECTORY));
  return Json::object();
}

// The list is too long for a message, and goes as a file in memory.
Result<Json> share_inventory(Call& call) {
  Services& services = call.services;
  services.keeper.open_if_present();
  TRY(services.filesystem.births.settle_all());
  const auto skips = [&](const std::string& path) {
    return (services.source.hidden && services.source.hidden->path == path) ||
           services.exclusions.covers(path);
  };
  const auto held = [&](const Stat& st) {
    if (services.cache.holding(InodeKey::of(st), FileVersion::of(st))) return Held::cached;
    const HotEntryPtr hot = services.hot.find(st);
    return hot && !hot->pieces.empty() ? Held::hot : Held::plain;
  };
  const Inventory inventory = TRY(Inventory::take(services.source.fd->get(), call.path, {skips, held}));
  call.attached = TRY(own(memfd_create("inventory", MFD_CLOEXEC)));
  TRY(write_all(call.attached.get(), inventory.encode()));

  Json hits = Json::array();
  for (const HitLog::Sample& sample : services.learner->hit_samples())
    hits.push_back({sample.start.time_since_epoch().count(), sample.opens, sample.hits});
  return Json{{"hits", hits}};
}

// An alarm in the log names its program, which may be one of the forgotten files.
Status erase_from_log(int state, const std::set<std::string>& programs) {
  for (const char* file : {"log", "log.old"}) {
    const std::string text = programs.empty() ? "" : read_file(state, file, 16 * kMiB).value_or("");
    std::string kept;
    for (const std::string_view line : split(text, '\n')) {
      const auto is_named = [&](const std::string& exe) {
        return line.find(printable(exe)) != std::string::npos;
      };
      if (std::ranges::none_of(programs, is_named)) kept.append(line).append("\n");
    }
    if (kept != text) TRY(replace_file(state, file, kept));
  }
  return {};
}

Result<Erasure> erasure_for(const Call& call) {
  const MountOptions& options = call.services.options;
  Erasure::Scope scope{call.path, {}, {}};
  if (call.request.contains("pattern"))
    scope.path = TRY(NamePattern::make(call.request.at("pattern"), call.request.at("root")));
  if (call.request.contains("before"))
    scope.before = WallTime(std::chrono::nanoseconds(call.request.at("before").get<int64_t>()));
  return Erasure(std::move(scope), {options.mountpoint, options.source});
}

Result<Json> forget_history(Call& call) {
  Services& services = call.services;
  Erasure erasure = TRY(erasure_for(call));
  const bool dry_run = call.request.value("dry_run", false);
  TRY(explain(services.learner->forget(erasure, dry_run), "cannot erase the history", "run forget again"));

  const auto is_forgotten = [&](std::string_view path) { return erasure.forgets(path); };
  if (!dry_run) {
    const auto tells = [&](const able::Birth& birth) {
      return is_forgotten(birth.path) || (!birth.previous.empty() && is_forgotten(birth.previous)) ||
             erasure.erased_programs().contains(birth.exe);
    };
    TRY(explain(services.foresight.forget(tells), "cannot erase the attribute trees", "run forget again"));
    TRY(services.filesystem.births.settle_all());
    services.filesystem.nursery.tidy();
  }

  const auto names_forgotten = [&](const HotEntry& entry) {
    const auto lists = [&](const Listing::Item& item) {
      return item.name != "." && item.name != ".." && erasure.forgets_mention(join(entry.path, item.name));
    };
    return is_forgotten(entry.path) || (!entry.target.empty() && erasure.forgets_mention(entry.target)) ||
           (entry.listing && std::ranges::any_of(entry.listing->items, lists));
  };
  const uint64_t hot = TRY(explain(services.keeper.forget(names_forgotten, dry_run),
                                   "cannot erase the hot region", "run forget again"));
  if (!dry_run) {
    TRY(explain(erase_from_log(services.state.fd(), erasure.erased_programs()), "cannot erase the log",
                "run forget again"));
  }
  return Json{{"events", erasure.erased_events()},
              {"paths", erasure.erased_paths()},
              {"hot_entries", hot},
              {"kept_events", erasure.kept_events()},
              {"dry_run", dry_run}};
}

void add_lookout_status(const Lookout::Report& lookout, const std::string& root, Json& status) {
  Json& anomaly = status["anomaly"] = {{"score", lookout.score},
                                       {"threshold", lookout.threshold ? Json(*lookout.threshold) : Json()},
                                       {"alarms", lookout.alarms},
                                       {"last", nullptr}};
  if (const auto& alarm = lookout.last_alarm) {
    Json files = Json::array();
    for (const std::string& file : alarm->files) files.push_back(join(root, file));
    anomaly["last"] = {{"time", seconds_since_epoch(alarm->end)},
                       {"score", alarm->score()},
                       {"exe", alarm->exe},
                       {"files", files}};
    if (wall_now() - alarm->end < kAlarmStaysAWarning)
      status["warnings"].push_back(std::string(Lookout::kAlarmPrefix) + describe_spree(*alarm));
  }
  Json& recent = status["recent"] = Json::array();
  for (const Lookout::Opened& opened : lookout.recent) {
    recent.push_back(
        {{"time", seconds_since_epoch(opened.time)}, {"exe", opened.exe}, {"path", join(root, opened.path)}});
  }
}

}  // namespace

void add_history_status(Services& services, Json& status) {
  const Learner::Report learning = services.learner->report();
  status["predictor"] = services.options.predictor;
  status["known_files"] = learning.known_files;
  status["history"] = {
      {"events", learning.events}, {"dropped", learning.dropped_events}, {"bytes", learning.history_bytes}};
  if (learning.memory_scarce) status["warnings"].push_back("memory is scarce, so prefetching is paused");
  if (!learning.trouble.empty()) status["warnings"].push_back(learning.trouble);
  add_lookout_status(learning.lookout, services.options.mountpoint, status);
}

Reply run_history_command(Call& call) {
  if (call.command == "history") return share_history(call);
  if (call.command == "inventory") return share_inventory(call);
  if (call.command == "forget") return forget_history(call);
  return std::nullopt;
}

}  // namespace augurfs::commands
