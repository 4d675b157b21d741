#include <filesystem>

#include "cli/config.h"
#include "cli/line/line.h"
#include "fs/mount_table.h"
#include "fs/unmounting.h"
#include "predict/predictor.h"
#include "trace/cells.h"

namespace augurfs::cli {
namespace {

struct DailyFlags {
  MountOptions mount;
  std::string path;
  std::vector<std::string> paths;
  bool watch = false;
  bool pin = false;
  bool stale = false;
};

void add_setting(CLI::App& command, const Setting& setting, MountOptions& options) {
  const std::string flag = "--" + setting.name;
  const auto read = [&setting, &options, flag](const std::string& text) {
    accepted(setting.read(text, options), flag);
    options.given.insert(setting.name);
  };
  if (setting.type.empty()) {
    command.add_flag_function(flag, [=](int64_t count) { read(count > 0 ? "true" : "false"); }, setting.help);
    return;
  }
  const CLI::callback_t read_each = [=](const CLI::results_t& texts) {
    std::ranges::for_each(texts, read);
    return true;
  };
  offering(command.add_option(flag, read_each, setting.help), setting.choices)
      ->type_name(setting.type)
      ->take_all();
}

Status configure_and_mount(MountOptions options, bool fake) {
  if (!options.given.contains("log"))
    options.log = standard_error_is_journal() ? LogTarget::journal : LogTarget::standard_error;
  // The user's config file may lie under a dead mount. A working directory in one has no path once it is
  // cleared.
  for (std::string* path : {&options.source, &options.mountpoint, &options.state}) {
    if (!path->empty()) *path = std::filesystem::absolute(*path);
  }
  if (!fake)
    TRY(clear_stale_mount(resolve_path(options.mountpoint.empty() ? options.source : options.mountpoint)));
  TRY(apply_config(options));
  if (options.log == LogTarget::standard_error && !options.foreground) options.log = LogTarget::file;
  return fake ? Status() : mount(std::move(options));
}

void add_mount(CLI::App& app, Invocation& call) {
  auto& options = call.make<MountOptions>();
  options.predictor = kDefaultPredictor;
  CLI::App& command = add_command(app, call, "mount", "Mount a directory over itself, or elsewhere",
                                  [&] { return configure_and_mount(options, call.fake); });
  command.option_defaults()->multi_option_policy(CLI::MultiOptionPolicy::TakeLast);
  command.add_option("SOURCE", options.source, "The directory to serve")->required()->type_name("");
  command.add_option("MOUNTPOINT", options.mountpoint, "Where to mount it (default: over itself)")
      ->type_name("");
  command.add_flag("-f,--foreground", options.foreground, "Do not detach");
  for (const Setting& setting : mount_settings()) add_setting(command, setting, options);
  add_config(command);
  command
      .add_option("-o", options.fuse_options,
                  "Any flag above as name=value, or an option of libfuse such as allow_other")
      ->type_name("OPTION,...")
      ->allow_extra_args(false)
      ->take_all();
}

void add_daily_commands(CLI::App& app, Invocation& call) {
  auto& flags = call.make<DailyFlags>();
  CLI::App& unmount_command =
      add_command(app, call, "unmount", "Unmount, and wait until the state is saved",
                  [&] { return flags.stale ? unmount_if_stale(flags.path) : unmount(flags.path); });
  unmount_command.add_flag("--stale", flags.stale, "Only if its daemon is dead; otherwise do nothing");
  add_config(with_path(unmount_command, "DIR", flags.path));

  CLI::App& config_command =
      add_command(app, call, "config", "Check the config files, and show what they say",
                  [&] { return show_config(flags.path, call.json); });
  config_command.add_option("DIR", flags.path, "Only what holds for this source")->type_name("");
  add_config(config_command);
  add_json(config_command, call);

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
  add_state(repack_command, flags.mount.state);
  add_setting(repack_command, *setting_named("hot-size"), flags.mount);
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
    add_state(command, flags.mount.state);
    add_json(command, call);
    return command;
  };
  CLI::App& command = add("compress", "Compress the files that are not used",
                          [&] { return compress(flags.mount, flags.older_than, flags.dry_run, call.json); });
  add_parsed(command, "--older-than", "AGE", flags.older_than, age_in,
             "Only those unused for this long; 0s takes all (default: 30d)");
  command.add_flag("--dry-run", flags.dry_run, "Say what would be saved, and change nothing");
  add_setting(command, *setting_named("exclude"), flags.mount);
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
