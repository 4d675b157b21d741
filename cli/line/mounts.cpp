#include "cli/line/line.h"
#include "layout/region_file.h"

namespace augurfs::cli {
namespace {

struct DailyFlags {
  MountOptions mount;
  std::string path;
  std::vector<std::string> paths;
  bool watch = false;
  bool pin = false;
};

void add_state_options(CLI::App& command, MountOptions& options) {
  command
      .add_option("--state", options.state,
                  "Folder for the history, model and hot region (default: SOURCE/.augurfs)")
      ->type_name("DIR");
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
  add_state_options(command, options);
  add_size(command, "--cache-size", options.cache_size, {},
           "Page-locked cache (default: 5% of memory, at most 512M)");
  add_size(command, "--history-size", options.history_size, {64 * kKiB},
           "Most disk for the history (default: 64M)");

  options.predictor = kDefaultPredictor;
  add_predictor(command, options.predictor, kDefaultPredictor);
  add_alpha(command, options.alpha);
  command
      .add_option("--exclude", options.exclusions,
                  "Never record, prefetch or copy these, beside keys and password stores")
      ->type_name("GLOB")
      ->allow_extra_args(false)
      ->take_all();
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

  add_json(with_path(add_command(app, call, "explain",
                                 "Show where a file is held, and what is predicted to follow it",
                                 [&] { return explain_path(flags.path, call.json); }),
                     "PATH", flags.path),
           call);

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

}  // namespace

void add_mount_commands(CLI::App& app, Invocation& call) {
  add_mount(app, call);
  add_daily_commands(app, call);
}

}  // namespace augurfs::cli
