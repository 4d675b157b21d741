// Commands about cold files, and the check of all that is stored.

#include <fcntl.h>
#include <unistd.h>

#include "base/path.h"
#include "base/thread.h"
#include "fs/commands/commands.h"
#include "fs/state_check.h"
#include "layout/cold/leftovers.h"

namespace augurfs::commands {
namespace {

// Most of the time goes in waiting for syncs, which the filesystem can do together.
constexpr size_t kColdThreads = 8;
constexpr size_t kMostNamed = 2000;

std::function<bool()> until_unmounted(const Services& services) {
  return [&services] { return services.filesystem.cold_keeper.is_stopping(); };
}

// A mount has done that, and goes on trying by itself where it failed.
Status recover_unless_mounted(Services& services) {
  return services.is_mounted() ? Status() : services.recover();
}

// What a report says of single files. It has to fit in one message.
class Findings {
 public:
  explicit Findings(const Services& services) : top_(services.options.mountpoint) {}

  void add(const std::string& path, const std::string& problem) {
    const Lock lock(mutex_);
    if (++count_ <= kMostNamed) named_.push_back({{"path", join(top_, path)}, {"problem", problem}});
  }
  void add_to(Json& report) {
    const Lock lock(mutex_);
    report["problems"] = count_;
    report["named"] = named_;
  }

 private:
  const std::string top_;
  Mutex mutex_;
  uint64_t count_ LOCKED_BY(mutex_) = 0;
  Json named_ LOCKED_BY(mutex_) = Json::array();
};

Result<Json> compress(const Call& call) {
  Services& services = call.services;
  const bool dry_run = call.request.at("dry_run");
  TRY(recover_unless_mounted(services));
  services.hot_keeper.open_if_present();
  // What was written a moment ago could not be trusted yet.
  std::this_thread::sleep_for(FileVersion::kSettlingTime);
  const Compressor::Outcome outcome =
      TRY(services.filesystem.compressor.compress({call.path,
                                                   std::chrono::seconds(call.request.at("older_than")),
                                                   dry_run,
                                                   {kColdThreads, until_unmounted(services)}}));
  std::ignore = services.filesystem.cold.census.save();
  Json report{{"dry_run", dry_run},
              {"files", outcome.files},
              {"bytes", outcome.bytes},
              {"saved_bytes", outcome.saved_bytes},
              {"left", outcome.left}};
  if (outcome.failure) report["failure"] = outcome.failure->text();
  return report;
}

// Of a file that has one of our names, and is shown under it. Null if it is simply the user's.
const char* problem_of_lookalike(Services& services, const std::string& path) {
  const std::string name(base_name(path));
  const auto directory =
      open_beneath(services.source.fd->get(), std::string(parent_of(path)), O_PATH | O_DIRECTORY);
  if (!directory) return nullptr;
  // A change that is going on has such files too.
  const Gates::Pass pass(
      services.filesystem.gates,
      {{listing_gate(stat_of(directory->get()).map(InodeKey::of).value_or(InodeKey())), Gates::Way::alone}});
  const auto fd = open_at(directory->get(), name, O_PATH | O_NOFOLLOW);
  if (!fd || shown_name(directory->get(), name)) return nullptr;
  if (SwapNote::is_aside(name))
    return "an interrupted change has left it; if check --repair keeps it, delete it if the file beside it "
           "is whole";
  if (has_unreadable_label(fd->get(), name))
    return "it is a cold file whose label is damaged or from a newer release";
  const auto opened = reopen_quietly(fd->get());
  const auto label = opened ? ColdReader::label_of(opened->get()) : fail(EACCES);
  const bool shadowed =
      label && cold_name(label->name) == name && is_cold_file_for(directory->get(), label->name);
  return shadowed ? "it is a cold file whose name another file has taken; gunzip gives its bytes" : nullptr;
}

// Removes what an interrupted change has left, if its note is lost and it holds nothing of its own.
Status remove_if_redundant(Services& services, const std::string& path) {
  Filesystem& fs = services.filesystem;
  const std::string name(base_name(path));
  const Fd directory =
      TRY(open_beneath(fs.source.fd->get(), std::string(parent_of(path)), O_PATH | O_DIRECTORY));
  const InodeKey key = InodeKey::of(TRY(stat_of(directory.get())));
  // The plain file must not go between the comparison and the removal.
  const Gates::Pass pass(fs.gates,
                         {{name_gate(key, name), Gates::Way::alone}, {listing_gate(key), Gates::Way::alone}});
  if (shown_name(directory.get(), name) || !TRY(is_redundant(directory.get(), name))) return {};
  return check(unlinkat(directory.get(), name.c_str(), 0));
}

Status remove_leftovers(const Call& call) {
  std::vector<std::string> paths;
  TRY(call.services.filesystem.compressor.for_each_cold(call.path, until_unmounted(call.services),
                                                        [&](const std::string& path, const Stored& stored) {
                                                          if (!stored.cold) paths.push_back(path);
                                                          return Status();
                                                        }));
  // One that stands aside may be told only by a cold file that is to go too. What stays is reported.
  std::ranges::partition(paths, [](const std::string& path) { return SwapNote::is_aside(base_name(path)); });
  for (const std::string& path : paths) std::ignore = remove_if_redundant(call.services, path);
  return {};
}

// Runs `work` on each cold file, several at a time.
Result<uint64_t> on_cold_files(const Call& call, Findings& findings,
                               const std::function<Status(const std::string&)>& work) {
  std::atomic<uint64_t> done = 0;
  std::vector<std::string> batch;
  const auto interrupted = until_unmounted(call.services);
  const auto run_batch = [&] {
    in_parallel("augur-cold", kColdThreads, batch.size(), [&](size_t i) {
      const Status status = interrupted() ? fail(EINTR) : work(batch[i]);
      if (status) ++done;
      if (status || leads_nowhere(status.error())) return;
      findings.add(batch[i], status.error().code == EIO ? "its cold file is damaged" : status.error().text());
    });
    batch.clear();
  };
  TRY(call.services.filesystem.compressor.for_each_cold(
      call.path, interrupted,
      [&](const std::string& path, const Stored& stored) {
        if (const char* problem = stored.cold ? nullptr : problem_of_lookalike(call.services, path))
          findings.add(path, problem);
        if (stored.cold) batch.push_back(path);
        if (batch.size() >= 256) run_batch();
        return Status();
      },
      [&](const std::string& directory) {
        findings.add(directory, "it cannot be read, and may hold cold files");
      }));
  run_batch();
  if (call.path.empty()) TRY(call.services.filesystem.compressor.recount(interrupted));
  std::ignore = call.services.filesystem.cold.census.save();
  return done.load();
}

Result<Json> restore(const Call& call) {
  TRY(recover_unless_mounted(call.services));
  Findings findings(call.services);
  const auto thaw = [&](const std::string& path) { return call.services.filesystem.cold.thaw(path); };
  Json report{{"files", TRY(on_cold_files(call, findings, thaw))}};
  findings.add_to(report);
  return report;
}

// A file looks damaged while it changes its form, so a failure is confirmed with such changes kept away.
Status verify_cold(const Call& call, const std::string& path) {
  Filesystem& fs = call.services.filesystem;
  const auto verify = [&]() -> Status {
    const Content content = TRY(Content::open(fs.source.fd->get(), path));
    Status sound = content.verify(until_unmounted(call.services));
    if (!sound) TRY(content.check_unchanged());
    return sound;
  };
  Status sound = verify();
  for (int tries = 0; !sound && tries < 3 && (tries == 0 || sound.error().code == ESTALE); ++tries) {
    std::this_thread::sleep_for(tries * 100ms);  // It is being changed beneath the mount.
    const Stat directory = TRY(stat_beneath(fs.source.fd->get(), std::string(parent_of(path))));
    const Gates::Pass pass(fs.gates, {{name_gate(InodeKey::of(directory), base_name(path))}});
    sound = verify();
  }
  return sound;
}

Result<Json> check_all(const Call& call) {
  Services& services = call.services;
  const bool repair = call.request.at("repair");
  Json state = Json::array();
  for (const StateProblem& problem : check_state(services, repair))
    state.push_back({{"file", problem.file}, {"problem", problem.problem}, {"repaired", problem.repaired}});
  if (repair) TRY(remove_leftovers(call));

  Findings findings(services);
  const auto verify = [&](const std::string& path) { return verify_cold(call, path); };
  Json report{{"sound_cold_files", TRY(on_cold_files(call, findings, verify))}, {"state", state}};
  findings.add_to(report);
  return report;
}

}  // namespace

Reply run_cold_command(Call& call) {
  if (call.command == "compress") return compress(call);
  if (call.command == "restore") return restore(call);
  if (call.command == "check") return check_all(call);
  if (call.command == "recover") return call.services.recover().map([] { return Json::object(); });
  return std::nullopt;
}

}  // namespace augurfs::commands
