#include <fmt/core.h>
#include <sched.h>
#include <sys/mount.h>
#include <unistd.h>

#include <atomic>
#include <filesystem>
#include <nlohmann/json.hpp>

#include "base/path.h"
#include "base/thread.h"
#include "cli/client.h"
#include "cli/progress.h"
#include "cli/timing/bench.h"
#include "cli/timing/children.h"
#include "cli/timing/outcome.h"
#include "fs/advice.h"
#include "layout/cold/names.h"

namespace augurfs::cli {
namespace {

// By this name it is found even if it lies in the directory, beneath the mount.
constexpr const char* kThisProgram = "/proc/self/exe";

// A live mount may hold new files that its source does not have yet.
Status settle_newborn_files(const std::string& directory) {
  const Result<Client> client = Client::of(directory);
  if (!client && client.error().code == ENXIO) return {};
  const Result<Json> evicted = client ? client->ask("evict") : Failure(client.error());
  if (evicted) return {};
  return explain(evicted.error(), "cannot have the new files of " + directory + " moved to its source",
                 "run augurfs unmount on it first");
}

// Without a mount a cold file is not there under its name, and a command that writes to it makes a second
// one.
Status check_no_cold_files(const std::string& directory) {
  namespace files = std::filesystem;
  std::error_code error;
  for (files::recursive_directory_iterator
           each(directory, files::directory_options::skip_permission_denied, error),
       end;
       !error && each != end; each.increment(error)) {
    const std::string stored = each->path().filename();
    if (!looks_cold(stored)) continue;
    const std::string parent = each->path().parent_path();
    const Result<Fd> fd = open_at(AT_FDCWD, parent, O_PATH | O_DIRECTORY);
    if (const auto name = fd ? shown_name(fd->get(), stored) : std::nullopt) {
      return fail(EBUSY, fmt::format("{} is a cold file, which the runs without the mount would not find; "
                                     "run augurfs restore {} first",
                                     join(parent, *name), shell_word(directory)));
    }
  }
  if (!error) return {};
  return explain(Error{error.value(), {}}, "cannot go through " + directory,
                 "run this while nothing else changes it");
}

// If the directory is in a live mount, uncovers its source for this process and its children alone. Returns
// all that is uncovered, or else the directory.
Result<std::string> step_beneath_mount(const std::string& directory) {
  const std::optional<MountedPath> found = find_mount(TRY(read_mounts()), directory);
  if (!found || !relative_to(found->mount.mountpoint, directory)) return directory;
  const MountEntry& live = found->mount;
  const std::string source = join(source_of(live), live.root);
  const auto uncover = [&]() -> Status {
    TRY(check(unshare(CLONE_NEWNS)));
    TRY(check(::mount(nullptr, "/", nullptr, MS_REC | MS_SLAVE, nullptr)));
    TRY(check(umount2(live.mountpoint.c_str(), MNT_DETACH)));
    return source == live.mountpoint
               ? Status()
               : check(::mount(source.c_str(), live.mountpoint.c_str(), nullptr, MS_BIND | MS_REC, nullptr));
  };
  if (uncover()) return live.mountpoint;
  return fail(
      EBUSY,
      fmt::format("{} is mounted, and only root can time it without the mount; run augurfs unmount {} first",
                  live.mountpoint, shell_word(live.mountpoint)));
}

// The mount has a state folder of its own, so the user's history is neither used nor changed. The runs
// without the mount come first, when that folder is not there for the command to find.
class Trial {
 public:
  Trial(const BenchOptions& options, std::string directory, std::string start, Children& children)
      : options_(options), directory_(std::move(directory)), start_(std::move(start)), children_(children) {}

  Status measure(const std::string& state_parent) {
    const unsigned all_runs = 4 * options_.runs + options_.training_runs + 1;
    const Progress progress([&] { return fmt::format("run {} of {}", runs_begun_.load(), all_runs); });
    // The first run may do work that no later one has to, such as filling a program's own cache.
    TRY(run());
    for (unsigned i = 0; i < options_.runs; ++i) {
      outcome_.contents = TRY(make_cold());
      TRY(run_cold_and_warm(outcome_.plain));
    }

    std::string state = join(state_parent, ".augurfs-bench-XXXXXX");
    TRY(explain(check(mkdtemp(state.data()) == nullptr ? -1 : 0),
                "cannot make a state folder in " + state_parent, "give another place with --state"));
    state_ = state;
    TRY(train());
    for (unsigned i = 0; i < options_.runs; ++i) {
      TRY(make_cold());
      TRY(mount());
      TRY(run_cold_and_warm(outcome_.mounted));
      outcome_.opens = TRY(TRY(Client::of(directory_)).ask("status")).at("opens");
      TRY(unmount());
    }
    return {};
  }

  Status clean_up() {
    TRY(unmount());
    std::error_code error;
    if (!state_.empty()) std::filesystem::remove_all(state_, error);
    return error ? explain(Error{error.value(), {}}, "cannot remove " + state_, "remove it by hand")
                 : Status();
  }

  [[nodiscard]] const BenchOutcome& outcome() const { return outcome_; }

 private:
  Result<double> run() {
    ++runs_begun_;
    const Result<Clock::duration> took = children_.run(options_.command, start_);
    if (took) return std::chrono::duration<double>(*took).count();
    if (took.error().code != ECHILD) return Failure(took.error());
    return explain(took.error(), mounted_ ? "with the mount" : "without the mount",
                   "give a command that succeeds each time that it is run");
  }

  Status run_cold_and_warm(BenchOutcome::Times& times) {
    times.cold.push_back(TRY(run()));
    times.warm.push_back(TRY(run()));
    return {};
  }

  Status train() {
    TRY(mount());
    for (unsigned i = 0; i < options_.training_runs; ++i) TRY(run());
    TRY(explain(TRY(Client::of(directory_)).ask("repack"), "cannot pack the hot region"));
    return unmount();
  }

  Result<Emptying> make_cold() {
    const Emptying emptying = TRY(drop_contents(directory_));
    if (!state_.empty() && !relative_to(directory_, state_)) TRY(drop_contents(state_));
    if (options_.drop_caches) TRY(drop_all_caches());
    if (!options_.before_cold.empty())
      TRY(explain(children_.run({"/bin/sh", "-c", options_.before_cold}), "--before-cold failed",
                  "give a command that succeeds"));
    outcome_.dropped_all = options_.drop_caches;
    outcome_.ran_before_cold = !options_.before_cold.empty();
    return emptying;
  }

  Status mount() {
    TRY(children_.check_interrupt());
    std::vector<std::string> command{kThisProgram, "mount", directory_};
    for (const std::string& option : options_.mount_options) command.insert(command.end(), {"-o", option});
    command.insert(command.end(), {"--state", state_});
    TRY(explain(children_.run_to_the_end(command), "cannot mount " + directory_));
    mounted_ = true;
    return {};
  }

  Status unmount() {
    // What the command has left running may take a moment to let go.
    constexpr int kMostTries = 20;
    for (int tries = 1; mounted_; ++tries) {
      const Status status = children_.run_to_the_end({kThisProgram, "unmount", directory_});
      mounted_ = !status;
      if (mounted_ && tries == kMostTries)
        return explain(status.error(), "cannot unmount " + directory_,
                       "unmount it and remove " + state_ + " by hand");
      if (mounted_) std::this_thread::sleep_for(100ms);
    }
    return {};
  }

  const BenchOptions& options_;
  const std::string directory_;
  const std::string start_;
  Children& children_;
  std::string state_;
  bool mounted_ = false;
  std::atomic<unsigned> runs_begun_ = 0;
  BenchOutcome outcome_;
};

}  // namespace

Status bench(const BenchOptions& options, bool json) {
  const std::string directory = resolve_path(options.directory);
  const std::string state_parent = options.state.empty() ? directory : resolve_path(options.state);
  for (const std::string& path : {directory, state_parent})
    TRY(explain(open_at(AT_FDCWD, path, O_PATH | O_DIRECTORY), "cannot use " + path,
                "give a directory that exists"));
  if (options.drop_caches && geteuid() != 0)
    return fail(EPERM, "--drop-caches needs root; run this as root, or without it");
  // Each run enters it anew by its path, and so goes through the mount when there is one.
  const std::string start = resolve_path(".");
  TRY(check(chdir("/")));
  TRY(settle_newborn_files(directory));
  const std::string bare = TRY(step_beneath_mount(directory));
  TRY(check_no_cold_files(bare));

  Children children;
  Trial trial(options, directory, start, children);
  const Status measured = guarded([&] { return trial.measure(state_parent); });
  TRY(trial.clean_up());
  TRY(measured);
  print_bench(trial.outcome(), json);
  return {};
}

}  // namespace augurfs::cli
