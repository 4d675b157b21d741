#include "cli/line/line.h"
#include "layout/region_file.h"
#include "trace/cells.h"

namespace augurfs::cli {
namespace {

struct DailyFlags {
  MountOptions mount;
  std::string path;
  std::vector<std::string> paths;
  bool watch = false;
  bool pin = false;
};

void add_state(CLI::App& command, MountOptions& options) {
  command
      .add_option("--state", options.state,
                  "Folder for the history, model and hot region (default: SOURCE/.augurfs)")
      ->type_name("DIR");
}

void add_exclusions(CLI::App& command, MountOptions& options) {
  command
      .add_option("--exclude", options.exclusions,
                  "Never record, prefetch, copy or compress these, beside keys and password stores")
      ->type_name("GLOB")
      ->allow_extra_args(false)
      ->take_all();
}

template <typename Target>
void add_age(CLI::App& command, const std::string& name, Target& target, const std::string& help) {
  const auto read = [&target, name](const std::string& text) {
    const auto age = parse_age(text);
    if (!age) throw CLI::ValidationError(name, age.error().text());
    target = *age;
  };
  command.add_option_function<std::string>(name, read, help)->type_name("AGE");
}

void add_state_options(CLI::App& command, MountOptions& options) {
  add_state(command, options);
  add_size(command, "--hot-size", options.hot_size, RegionFile::kSmallest,
           "Reserved hot region; 0 turns it off (default: 256M, less on a small disk)", true);
}

void add_mount(CLI::App& app, Invocation& call) {
  auto& options = call.make<MountOptions>();
  CLI::App& command = add_command(app, call, "mount", "Mount a directory over itself, or elsewhere",
                                  [&] { return mount(options); });
  command.option_defaults()->multi_option_policy(CLI::MultiOptionPolicy::TakeLast);
  command.add_option("SOURCE", options.source, "The directory to serve")->required()->type_name("");
  command.add_option("MOUNTPOINT", options.mountpoint, "Where to mount it (default: over itself)")
      ->type_name("");
  command.add_flag("-f,--foreground", options.foreground, "Do not detach");
  command.add_flag_function(
      "--no-supervisor", [&](int64_t count) { options.supervised = count <= 0; },
      "Serve in one process, which nothing restarts");
  add_state_options(command, options);
  add_size(command, "--cache-size", options.cache_size, {},
           "Page-locked cache (default: 5% of memory, at most 512M)");
  add_size(command, "--history-size", options.history_size, {64 * kKiB},
           "Most disk for the history (default: 64M)");

  options.predictor = kDefaultPredictor;
  add_predictor(command, options.predictor, kDefaultPredictor);
  add_alpha(command, options.alpha);
  add_exclusions(command, options);
  add_age(command, "--compress-after", options.compress_after,
          "Compress files that have not been used for this long (default: never)");
  const auto read_born_hot = [&](const std::string& which) {
    options.born_hot = which == "predicted" ? BornHot::predicted
                       : which == "never"   ? BornHot::never
                                            : BornHot::always;
  };
  command
      .add_option_function<std::string>(
          "--born-hot", read_born_hot,
          "Which new files are born in the hot region: predicted (the default), never or always")
      ->check(CLI::IsMember({"predicted", "never", "always"}).description(""))
      ->type_name("WHICH");
  command.add_flag_function(
      "--shared", [&](int64_t count) { options.shared = count > 0; },
      "Other machines write to the source (default: on for network and FUSE sources)");
  command
      .add_option_function<unsigned>(
          "--poll", [&](unsigned micros) { options.poll_time = std::chrono::microseconds(micros); },
          "Within a burst, poll this long for the next request (default: 2000)")
      ->check(CLI::Range(0U, 100'000U).description(""))
      ->type_name("MICROSECONDS");
  command
      .add_option("-o", options.fuse_options,
                  "Any flag above as name=value, or an option of libfuse such as allow_other")
      ->type_name("OPTION,...")
      ->allow_extra_args(false)
      ->take_all();
}

void add_daily_commands(CLI::App& app, Invocation& call) {
  auto& flags = call.make<DailyFlags>();
  with_path(add_command(app, call, "unmount", "Unmount, and wait until the state is saved",
                        [&] { return unmount(flags.path); }),
            "DIR", flags.path);

  CLI::App& status_command =
      add_command(app, call, "status", "Show what a mount is doing, and whether it helps",
                  [&] { return status(flags.path, call.json, flags.watch); });
  add_json(with_path(status_command, "DIR", flags.path), call);
  status_command.add_flag("--watch", flags.watch, "Show it again every second");

  auto& asked = call.make<ExplainOptions>();
  CLI::App& explain_command =
      add_command(app, call, "explain", "Show where a file is held, and what is predicted of it",
                  [&] { return explain_path(asked, call.json); });
  add_json(with_path(explain_command, "PATH", asked.path), call);
  explain_command
      .add_option("--program", asked.program, "Which program would create a name that does not exist yet")
      ->type_name("NAME");
  const auto read_mode = [&](const std::string& text) {
    asked.mode = parse_mode(text);
    if (!asked.mode) throw CLI::ValidationError("--mode", "write it in octal, like 644");
  };
  explain_command.add_option_function<std::string>("--mode", read_mode, "With which mode")
      ->type_name("OCTAL");

  CLI::App& warm_command = add_command(app, call, "warm", "Load files or trees into the cache",
                                       [&] { return warm(flags.paths, flags.pin, call.json); });
  add_json(with_path(warm_command, "PATH", flags.paths), call);
  warm_command.add_flag("--pin", flags.pin, "Keep them until they are evicted or changed");

  add_json(with_path(add_command(app, call, "evict", "Drop files or trees from the cache",
                                 [&] { return evict(flags.paths, call.json); }),
                     "PATH", flags.paths),
           call);

  CLI::App& repack_command = add_command(app, call, "repack", "Bring the hot region up to date now",
                                         [&] { return repack(flags.mount, call.json); });
  add_json(with_path(repack_command, "DIR", flags.mount.source), call);
  add_state_options(repack_command, flags.mount);
}

void add_cold_commands(CLI::App& app, Invocation& call) {
  struct Flags {
    MountOptions mount;
    std::chrono::seconds older_than = 30 * 24h;
    bool dry_run = false;
    bool repair = false;
  };
  auto& flags = call.make<Flags>();
  const auto add = [&](const std::string& name, const std::string& summary,
                       std::function<Status()> run) -> CLI::App& {
    CLI::App& command =
        with_path(add_command(app, call, name, summary, std::move(run)), "DIR", flags.mount.source);
    add_state(command, flags.mount);
    add_json(command, call);
    return command;
  };
  CLI::App& command = add("compress", "Compress the files that are not used",
                          [&] { return compress(flags.mount, flags.older_than, flags.dry_run, call.json); });
  add_age(command, "--older-than", flags.older_than,
          "Only those unused for this long; 0s takes all (default: 30d)");
  command.add_flag("--dry-run", flags.dry_run, "Say what would be saved, and change nothing");
  add_exclusions(command, flags.mount);
  add("restore", "Make every compressed file plain again", [&] { return restore(flags.mount, call.json); });
  add("check", "Verify the state and the compressed files", [&] {
    return check_directory(flags.mount, flags.repair, call.json);
  }).add_flag("--repair", flags.repair, "Finish what a crash interrupted, and drop damaged state");
}

}  // namespace

void add_mount_commands(CLI::App& app, Invocation& call) {
  add_mount(app, call);
  add_daily_commands(app, call);
  add_cold_commands(app, call);
}

}  // namespace augurfs::cli
