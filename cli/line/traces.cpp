#include "cli/traces.h"

#include "cli/line/line.h"
#include "cli/timing/bench.h"

namespace augurfs::cli {
namespace {

void add_export(CLI::App& trace, Invocation& call) {
  auto& path = call.make<std::string>();
  std::string& format = call.make<std::string>() = "csv";
  CLI::App& command = add_command(trace, call, "export", "Print a trace in our form", [&] {
    if (call.json) return export_trace(path, TraceFormat::json);
    return export_trace(path, format == "csv" ? TraceFormat::csv : TraceFormat::jsonl);
  });
  add_trace(command, path);
  offering(command.add_option("--format", format, "csv (the default) or jsonl"), {"csv", "jsonl"})
      ->check(CLI::IsMember({"csv", "jsonl"}).description(""))
      ->type_name("FORMAT");
  add_json(command, call);
}

void add_trace_root(CLI::App& command, std::string& root, const std::string& otherwise) {
  command
      .add_option("--root", root, "The path in the trace that DIR stands for (default: " + otherwise + ")")
      ->type_name("PATH")
      ->check(
          [](const std::string& path) { return path.starts_with('/') ? "" : "it must start with a slash"; });
}

void add_import(CLI::App& trace, Invocation& call) {
  auto& options = call.make<ImportOptions>();
  CLI::App& command = add_command(trace, call, "import", "Teach a directory from a trace taken elsewhere",
                                  [&] { return import_trace(options, call.json); });
  add_trace(with_path(command, "DIR", options.directory), options.trace);
  add_trace_root(command, options.root, "the one under which its files are found");
  command
      .add_option_function<uint32_t>(
          "--uid", [&](uint32_t uid) { options.uid = uid; }, "Take every event as this user's")
      ->type_name("UID");
  command.add_flag("--keep-times", options.keep_times, "Do not move the trace in time so that it ends now");
  add_state(command, options.state);
  add_json(command, call);
}

void add_trace_place(CLI::App& command, TracePlace& place) {
  add_trace(command, place.trace);
  add_trace_root(with_path(command, "DIR", place.directory), place.root, "/");
}

void add_snapshot(CLI::App& app, Invocation& call) {
  auto& place = call.make<TracePlace>();
  auto& dry_run = call.make<bool>();
  CLI::App& command =
      add_command(app, call, "snapshot", "Build the tree that a trace needs, in an empty directory",
                  [&] { return make_snapshot(place, dry_run, call.json); });
  add_trace_place(command, place);
  command.add_flag("--dry-run", dry_run, "Report, and write nothing");
  add_json(command, call);
}

void add_replay(CLI::App& app, Invocation& call) {
  auto& place = call.make<TracePlace>();
  auto& options = call.make<replay::ReplayOptions>();
  CLI::App& command =
      add_command(app, call, "replay", "Play a trace on a directory; it writes and deletes as the trace did",
                  [&] { return replay_trace(place, options, call.json); });
  add_trace_place(command, place);
  add_number(command, "--speed", options.speed, "TIMES", 0, 1e6,
             "1 keeps the trace's own clock, 2 is twice as fast (default: 0, flat out)");
  add_number(command, "--longest-pause", options.longest_pause, "SECONDS", 0, 1e6,
             "With --speed, shorten pauses to this (default: 1)");
  add_number(command, "--warm-up", options.warm_up, "SHARE", 0, 0.99,
             "Leave this first part out of the figures (default: 0)");
  add_number(command, "--from", options.from, "SHARE", 0, 1, "Start this far into the trace (default: 0)");
  add_number(command, "--to", options.to, "SHARE", 0, 1, "Stop this far into the trace (default: 1)");
  add_parsed(command, "--read-limit", "SIZE", options.read_limit, parse_size,
             "How much an open or a mapping reads where the trace does not say (default: 1M)");
  command.add_flag("--read-only", options.read_only, "Leave out whatever would change the directory");
  command.add_flag("--force", options.force, "Play a history on its own directory, overwriting the files");
  add_json(command, call);
}

void add_bench(CLI::App& app, Invocation& call) {
  auto& options = call.make<BenchOptions>();
  CLI::App& command =
      add_command(app, call, "bench", "Time a command cold and warm, with and without the mount", [&] {
        // Whatever the config says, a trial mount leaves no cold files and no log behind.
        options.mount_options.insert(options.mount_options.begin(), "compress-after=never,log=file");
        return bench(options, call.json);
      });
  with_path(command, "DIR", options.directory);
  command.add_option("COMMAND", options.command, "After --. It is run many times")->required()->type_name("");
  add_number(command, "--runs", options.runs, "N", 1, 1000, "Timed runs of each kind (default: 3)");
  add_number(command, "--training-runs", options.training_runs, "N", 0, 1000,
             "Runs that the mount learns from first (default: 2)");
  command.add_flag("--drop-caches", options.drop_caches,
                   "Empty the whole machine's caches before each cold run; needs root");
  command.add_option("--before-cold", options.before_cold, "A shell command to run before each cold run")
      ->type_name("SCRIPT");
  add_state(command, options.state)->description("Where to put the scratch state folder (default: in DIR)");
  command.add_option("-o", options.mount_options, "Options of mount, as name=value")
      ->type_name("OPTION,...")
      ->allow_extra_args(false);
  add_json(command, call);
}

}  // namespace

void add_trace_commands(CLI::App& app, Invocation& call) {
  CLI::App& trace = *app.add_subcommand("trace", "Work with recorded traces")->require_subcommand(1);
  add_export(trace, call);
  add_import(trace, call);
  add_snapshot(app, call);
  add_replay(app, call);
  add_bench(app, call);
}

}  // namespace augurfs::cli
