// The command line: the only file that knows the parser.

#include <fmt/core.h>

#include <CLI/CLI.hpp>

#include "base/text.h"
#include "base/thread.h"
#include "cli/commands.h"
#include "cli/dash_o.h"
#include "layout/region_file.h"
#include "predict/predictor.h"

namespace augurfs::cli {
namespace {

// What the flags fill in, and what to run then.
struct Invocation {
  MountOptions mount;
  EvaluateOptions evaluate;
  AnalyzeOptions analyze;
  std::string path;
  std::vector<std::string> paths;
  std::string format = "csv";
  bool json = false;
  bool watch = false;
  bool pin = false;
  std::function<Status()> run;
};

CLI::App& add_command(CLI::App& parent, Invocation& call, const std::string& name, const std::string& summary,
                      std::function<Status()> run) {
  CLI::App& command = *parent.add_subcommand(name, summary);
  command.callback([&call, run = std::move(run)] { call.run = run; });
  return command;
}

void add_json(CLI::App& command, Invocation& call) { command.add_flag("--json", call.json, "Print JSON"); }

Bytes size_in(const std::string& text, const std::string& flag) {
  const auto size = parse_size(text);
  if (!size) throw CLI::ValidationError(flag, size.error().text());
  return *size;
}

template <typename Target>
void add_size(CLI::App& command, const std::string& name, Target& target, Bytes least,
              const std::string& help, bool zero_is_off = false) {
  const auto read = [&target, name, least, zero_is_off](const std::string& text) {
    const Bytes size = size_in(text, name);
    if (size < least && (size.count > 0 || !zero_is_off))
      throw CLI::ValidationError(name, "it must be at least " + format_size(least.count));
    target = size;
  };
  command.add_option_function<std::string>(name, read, help)->type_name("SIZE");
}

template <typename Target>
CLI::Option* add_predictor(CLI::App& command, Target& target, std::string_view otherwise) {
  std::string known;
  for (const std::string_view name : predictor_names()) known.append(known.empty() ? "" : ", ").append(name);
  return command.add_option("--predictor", target, fmt::format("One of {} (default: {})", known, otherwise))
      ->type_name("NAME")
      ->check([](const std::string& name) {
        const auto predictor = make_predictor(name);
        return predictor ? "" : predictor.error().text();
      });
}

// Unlike CLI::Range, this refuses "nan".
template <typename Target>
CLI::Option* add_number(CLI::App& command, const std::string& name, Target& target, const std::string& type,
                        double least, double most, const std::string& help) {
  return command.add_option(name, target, help)->type_name(type)->check([=](const std::string& text) {
    double value = 0;
    const bool good = CLI::detail::lexical_cast(text, value) && value >= least && value <= most;
    return good ? "" : fmt::format("'{}' is not a number from {} to {}", text, least, most);
  });
}

void add_alpha(CLI::App& command, double& alpha) {
  add_number(command, "--alpha", alpha, "A", 0, 100,
             "Cost of a wrong prediction, where a miss costs 1 (default: 0)");
}

void add_state_options(CLI::App& command, MountOptions& options) {
  command
      .add_option("--state", options.state,
                  "Folder for the history, model and hot region (default: SOURCE/.augurfs)")
      ->type_name("DIR");
  add_size(command, "--hot-size", options.hot_size, RegionFile::kSmallest,
           "Reserved hot region; 0 turns it off (default: 256M, less on a small disk)", true);
}

void add_mount(CLI::App& app, Invocation& call) {
  MountOptions& options = call.mount;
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
  const auto with_path = [&](CLI::App& command, const std::string& name, auto& target) -> CLI::App& {
    command.add_option(name, target)->required()->type_name("");
    return command;
  };
  with_path(add_command(app, call, "unmount", "Unmount, and wait until the state is saved",
                        [&] { return unmount(call.path); }),
            "DIR", call.path);

  CLI::App& status_command =
      add_command(app, call, "status", "Show what a mount is doing, and whether it helps",
                  [&] { return status(call.path, call.json, call.watch); });
  add_json(with_path(status_command, "DIR", call.path), call);
  status_command.add_flag("--watch", call.watch, "Show it again every second");

  add_json(with_path(add_command(app, call, "explain",
                                 "Show where a file is held, and what is predicted to follow it",
                                 [&] { return explain_path(call.path, call.json); }),
                     "PATH", call.path),
           call);

  CLI::App& warm_command = add_command(app, call, "warm", "Load files or trees into the cache",
                                       [&] { return warm(call.paths, call.pin, call.json); });
  add_json(with_path(warm_command, "PATH", call.paths), call);
  warm_command.add_flag("--pin", call.pin, "Keep them until they are evicted or changed");

  add_json(with_path(add_command(app, call, "evict", "Drop files or trees from the cache",
                                 [&] { return evict(call.paths, call.json); }),
                     "PATH", call.paths),
           call);

  CLI::App& repack_command = add_command(app, call, "repack", "Bring the hot region up to date now",
                                         [&] { return repack(call.mount, call.json); });
  add_json(with_path(repack_command, "DIR", call.mount.source), call);
  add_state_options(repack_command, call.mount);
}

void add_trace(CLI::App& command, std::string& target) {
  command.add_option("TRACE", target, "A directory with a history, a CSV file, or - for standard input")
      ->required()
      ->type_name("");
}

void add_evaluate(CLI::App& app, Invocation& call) {
  EvaluateOptions& options = call.evaluate;
  CLI::App& command = add_command(app, call, "evaluate", "Score predictors on a trace, and simulate caches",
                                  [&] { return evaluate(options, call.json); });
  add_trace(command, options.trace);
  add_predictor(command, options.predictors, "all; repeatable")->allow_extra_args(false);
  add_alpha(command, options.alpha);
  add_number(command, "--cache-files", options.cache_files, "N", 1, 1e12,
             "Simulate a cache of this many files; repeatable")
      ->allow_extra_args(false);
  const auto add_sizes = [&](const std::vector<std::string>& texts) {
    for (const std::string& text : texts) options.cache_bytes.push_back(size_in(text, "--cache-size"));
  };
  command
      .add_option_function<std::vector<std::string>>("--cache-size", add_sizes,
                                                     "Simulate a cache of this size; repeatable")
      ->type_name("SIZE")
      ->allow_extra_args(false);
  add_number(command, "--train", options.training, "SHARE", 0, 0.99,
             "Learn from this first part without counting it (default: 0)");
  add_number(command, "--io-cost", options.io_cost, "SECONDS", 0, 3600,
             "How long a prefetch takes (default: 0)");
  add_number(command, "--compressed", options.compressed, "SHARE", 0, 1,
             "Take this share of the files, the least used, as compressed (default: 0)");
  add_number(command, "--inflate-cost", options.inflate_cost, "SECONDS", 0, 3600,
             "How much longer a compressed file takes (default: 0.035)");
  command.add_flag("--daemon-eviction", options.daemon_eviction,
                   "Evict as the daemon does, not by plain LRU");
  command.add_option("--plot", options.plot, "Write the hit rates by cache size as an SVG picture")
      ->type_name("FILE");
  add_json(command, call);
}

void add_analyze(CLI::App& app, Invocation& call) {
  AnalyzeOptions& options = call.analyze;
  CLI::App& command = add_command(app, call, "analyze", "Set Markov estimates beside measured values",
                                  [&] { return analyze(options, call.json); });
  add_trace(command, options.trace);
  add_number(command, "--stability", options.stability, "S", 0, 100, "Of the stable successor (default: 2)");
  command
      .add_option("--popular", options.popular,
                  "Of recent popularity: at least K of the last M (default: 3 5)")
      ->type_name("K M");
  add_json(command, call);
}

void add_trace_commands(CLI::App& app, Invocation& call) {
  CLI::App& trace = *app.add_subcommand("trace", "Work with recorded traces")->require_subcommand(1);
  CLI::App& command = add_command(trace, call, "export", "Print a trace in our form", [&] {
    if (call.json) return export_trace(call.path, TraceFormat::json);
    return export_trace(call.path, call.format == "csv" ? TraceFormat::csv : TraceFormat::jsonl);
  });
  add_trace(command, call.path);
  command.add_option("--format", call.format, "csv (the default) or jsonl")
      ->check(CLI::IsMember({"csv", "jsonl"}).description(""))
      ->type_name("FORMAT");
  add_json(command, call);
}

Status parse_and_run(std::vector<std::string> arguments) {
  CLI::App app("augurfs learns what your programs open, and has it in memory before they ask.", "augurfs");
  app.set_version_flag("--version", "augurfs " AUGURFS_VERSION);
  app.require_subcommand(1);
  Invocation call;
  add_mount(app, call);
  add_daily_commands(app, call);
  add_evaluate(app, call);
  add_analyze(app, call);
  add_trace_commands(app, call);

  const std::string first = arguments.empty() ? "" : arguments.front();
  const auto named =
      app.get_subcommands([&](const CLI::App* command) { return command->get_name() == first; });
  if (!first.starts_with('-') && named.empty()) {
    return fail(kUsageError, (first.empty() ? "no command given" : "there is no command '" + first + "'") +
                                 "; see augurfs --help");
  }
  if (first == "mount") {
    arguments = expand_dash_o(arguments, [&](const std::string& flag) {
      return flag != "--help" && named.front()->get_option_no_throw(flag) != nullptr;
    });
  }
  try {
    std::ranges::reverse(arguments);
    app.parse(arguments);
  } catch (const CLI::Success& shown) {
    app.exit(shown);
    return {};
  } catch (const CLI::ParseError& error) {
    return fail(kUsageError,
                fmt::format("{}; see augurfs {}--help", error.what(), named.empty() ? "" : first + " "));
  }
  TRY(call.run());
  if (std::fflush(stdout) != 0 || std::ferror(stdout) != 0)
    return explain(Error{errno, {}}, "cannot write the output");
  return {};
}

}  // namespace
}  // namespace augurfs::cli

int main(int argc, char** argv) {
  using namespace augurfs;
  const Status status = guarded([&] { return cli::parse_and_run({argv + 1, argv + argc}); });
  if (status) return 0;
  std::ignore = std::fputs(("augurfs: " + printable(status.error().text()) + "\n").c_str(), stderr);
  return status.error().code == cli::kUsageError ? 2 : 1;
}
