#pragma once

// The command line: the only folder that knows the parser. Each file adds one family of commands.

#include <fmt/core.h>

#include <CLI/CLI.hpp>

#include "cli/commands.h"
#include "predict/predictor.h"

namespace augurfs::cli {

// What to run once the flags are read.
struct Invocation {
  // A place for flags to fill in, which lasts as long as this does.
  template <typename Options>
  Options& make() {
    auto options = std::make_shared<Options>();
    kept.push_back(options);
    return *options;
  }

  bool json = false;
  std::function<Status()> run;
  std::vector<std::shared_ptr<void>> kept;
};

void add_history_commands(CLI::App& app, Invocation& call);
void add_mount_commands(CLI::App& app, Invocation& call);
void add_scoring_commands(CLI::App& app, Invocation& call);
void add_trace_commands(CLI::App& app, Invocation& call);

CLI::App& add_command(CLI::App& parent, Invocation& call, const std::string& name, const std::string& summary,
                      std::function<Status()> run);
void add_json(CLI::App& command, Invocation& call);
void add_trace(CLI::App& command, std::string& target);
void add_alpha(CLI::App& command, double& alpha);
Bytes size_in(const std::string& text, const std::string& flag);

template <typename Target>
CLI::App& with_path(CLI::App& command, const std::string& name, Target& target) {
  command.add_option(name, target)->required()->type_name("");
  return command;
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

}  // namespace augurfs::cli
