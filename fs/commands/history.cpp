// Commands about the history, and what was learned from it.

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/path.h"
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
  if (!services.is_mounted()) TRY(services.recover());
  services.hot_keeper.open_if_present();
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

// Any line may name a file. The daemon opens "log" anew for each, and may move it to "log.old" meanwhile.
Status empty_log(int state) {
  const auto log = open_at(state, "log", O_WRONLY | O_TRUNC | O_NOFOLLOW);
  if (!log && log.error().code != ENOENT) return Failure(log.error());
  const Status removed = check(unlinkat(state, "log.old", 0));
  return removed || removed.error().code == ENOENT ? Status() : removed;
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

// Returns the number of hot entries. Sets `erased` once anything has gone, even if a later step fails.
Result<uint64_t> erase_learned(Services& services, Erasure& erasure, bool dry_run, bool& erased) {
  const auto afresh = services.learner->forget(erasure, dry_run);
  erased = afresh.value_or(true);
  TRY(explain(afresh, "cannot erase the history", "run forget again"));

  const auto is_forgotten = [&](std::string_view path) { return erasure.forgets(path); };
  if (!dry_run) {
    const auto tells = [&](const able::Birth& birth) {
      const bool told = is_forgotten(birth.path) ||
                        (!birth.previous.empty() && is_forgotten(birth.previous)) ||
                        erasure.covers_program(birth.exe);
      erased = erased || told;
      return told;
    };
    TRY(explain(services.attribute_trees.forget(tells), "cannot erase the attribute trees",
                "run forget again"));
    TRY(services.filesystem.births.settle_all());
    services.filesystem.nursery.tidy();
  }

  const auto names_forgotten = [&](const HotEntry& entry) {
    const auto lists = [&](const Listing::Item& item) {
      return item.name != "." && item.name != ".." && erasure.forgets_mention(join(entry.path, item.name));
    };
    const bool named = is_forgotten(entry.path) ||
                       (!entry.target.empty() && erasure.forgets_mention(entry.target)) ||
                       (entry.listing && std::ranges::any_of(entry.listing->items, lists));
    erased = erased || named;
    return named;
  };
  return explain(services.hot_keeper.forget(names_forgotten, dry_run), "cannot erase the hot region",
                 "run forget again");
}

Result<Json> forget_history(Call& call) {
  Services& services = call.services;
  Erasure erasure = TRY(erasure_for(call));
  const bool dry_run = call.request.value("dry_run", false);
  // If this fails, all else is erased before that is reported.
  const Status recovered = dry_run ? Status() : services.recover();
  bool erased = false;
  const Result<uint64_t> hot_entries = erase_learned(services, erasure, dry_run, erased);
  if (erased && !dry_run)
    TRY(explain(empty_log(services.state.fd()), "cannot empty the log",
                "remove log and log.old from the state folder"));
  const uint64_t hot = TRY(hot_entries);
  TRY(recovered);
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
