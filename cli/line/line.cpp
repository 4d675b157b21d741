#include "cli/line/line.h"

namespace augurfs::cli {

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

void add_alpha(CLI::App& command, double& alpha) {
  add_number(command, "--alpha", alpha, "A", 0, 100,
             "Cost of a wrong prediction, where a miss costs 1 (default: 0)");
}

void add_trace(CLI::App& command, std::string& target) {
  command.add_option("TRACE", target, "A directory with a history, a trace file, or - for standard input")
      ->required()
      ->type_name("");
}

}  // namespace augurfs::cli
