#include "base/text.h"
#include "cli/line/line.h"
#include "predict/predictor.h"

namespace augurfs::cli {
namespace {

void add_evaluate(CLI::App& app, Invocation& call) {
  auto& options = call.make<EvaluateOptions>();
  CLI::App& command = add_command(app, call, "evaluate", "Score predictors on a trace, and simulate caches",
                                  [&] { return evaluate(options, call.json); });
  add_trace(command, options.trace);
  const std::vector<std::string>& predictors = setting_named("predictor")->choices;
  const std::string help = fmt::format("One of {} (default: all; repeatable)", joined(predictors, ", "));
  offering(command.add_option("--predictor", options.predictors, help), predictors)
      ->type_name("NAME")
      ->allow_extra_args(false)
      ->check([](const std::string& name) {
        const auto predictor = make_predictor(name);
        return predictor ? "" : predictor.error().text();
      });
  add_number(command, "--alpha", options.alpha, "A", 0, 100, setting_named("alpha")->help);
  add_number(command, "--cache-files", options.cache_files, "N", 1, 1e12,
             "Simulate a cache of this many files; repeatable")
      ->allow_extra_args(false);
  const auto add_sizes = [&](const std::vector<std::string>& texts) {
    for (const std::string& text : texts)
      options.cache_bytes.push_back(accepted(parse_size(text), "--cache-size"));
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
  auto& options = call.make<AnalyzeOptions>();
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

void add_able(CLI::App& app, Invocation& call) {
  auto& options = call.make<AbleOptions>();
  CLI::App& command =
      add_command(app, call, "able", "Rank attributes, and score the trees that predict a new file's future",
                  [&] { return judge_trees(options, call.json); });
  add_trace(command, options.trace);
  command.add_option("--test", options.test, "Test on this trace (default: on the later half of the first)")
      ->type_name("TRACE");
  add_number(command, "--rules", options.rules, "N", 0, 1e6,
             "Show this many rules for each property (default: 5)");
  add_json(command, call);
}

}  // namespace

void add_scoring_commands(CLI::App& app, Invocation& call) {
  add_evaluate(app, call);
  add_analyze(app, call);
  add_able(app, call);
}

}  // namespace augurfs::cli
