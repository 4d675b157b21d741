#pragma once

// The command line: the only folder that knows the parser. Each file adds one family of commands.

#include <fmt/core.h>

#include <CLI/CLI.hpp>

#include "cli/commands.h"
#include "cli/settings.h"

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
  // For mount -f: check all, and mount nothing.
  bool fake = false;
  std::function<Status()> run;
  std::vector<std::shared_ptr<void>> kept;
};

void add_definition_command(CLI::App& app, Invocation& call);
void add_history_commands(CLI::App& app, Invocation& call);
void add_mount_commands(CLI::App& app, Invocation& call);
void add_scoring_commands(CLI::App& app, Invocation& call);
void add_trace_commands(CLI::App& app, Invocation& call);

CLI::App& add_command(CLI::App& parent, Invocation& call, const std::string& name, const std::string& summary,
                      std::function<Status()> run);
void add_json(CLI::App& command, Invocation& call);
void add_trace(CLI::App& command, std::string& target);
// --config and --no-config.
void add_config(CLI::App& command);
// --state, and the config files that may name it instead.
CLI::Option* add_state(CLI::App& command, std::string& target);
// Names the values that a shell may offer.
CLI::Option* offering(CLI::Option* option, const std::vector<std::string>& words);

// Turns a failure into the parser's complaint about the flag.
template <typename Value>
Value accepted(Result<Value> value, const std::string& flag) {
  if (!value) throw CLI::ValidationError(flag, value.error().text());
  return detail::unwrap(value);
}

// `parse` turns the flag's text into a Result of its value.
template <typename Target, typename Parse>
CLI::Option* add_parsed(CLI::App& command, const std::string& name, const std::string& type, Target& target,
                        const Parse& parse, const std::string& help) {
  const auto read = [&target, name, parse = std::decay_t<Parse>(parse)](const std::string& text) {
    target = accepted(parse(text), name);
  };
  return command.add_option_function<std::string>(name, read, help)->type_name(type);
}

template <typename Target>
CLI::App& with_path(CLI::App& command, const std::string& name, Target& target) {
  command.add_option(name, target)->required()->type_name("");
  return command;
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
