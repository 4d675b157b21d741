#include "cli/line/line.h"

#include <cstdlib>
#include <filesystem>

#include "cli/config.h"

namespace augurfs::cli {

CLI::App& add_command(CLI::App& parent, Invocation& call, const std::string& name, const std::string& summary,
                      std::function<Status()> run) {
  CLI::App& command = *parent.add_subcommand(name, summary);
  command.callback([&call, run = std::move(run)] { call.run = run; });
  return command;
}

void add_json(CLI::App& command, Invocation& call) { command.add_flag("--json", call.json, "Print JSON"); }

void add_config(CLI::App& command) {
  const auto choose = [](const std::string& file) {
    if (file.empty()) throw CLI::ValidationError("--config", "it is empty");
    // NOLINTNEXTLINE(concurrency-mt-unsafe): there is one thread yet.
    setenv(kConfigVariable, std::filesystem::absolute(file).c_str(), 1);
  };
  CLI::Option* file = command
                          .add_option_function<std::string>("--config", choose,
                                                            "Read this config file, and not the usual ones")
                          ->type_name("FILE");
  command.add_flag_callback("--no-config", [=] { choose(kNoConfig); }, "Read no config file")->excludes(file);
}

CLI::Option* add_state(CLI::App& command, std::string& target) {
  CLI::Option* state = command.add_option("--state", target, "The state folder of a DIR that is not mounted")
                           ->type_name("DIR");
  add_config(command);
  return state;
}

void add_trace(CLI::App& command, std::string& target) {
  command.add_option("TRACE", target, "A directory with a history, a trace file, or - for standard input")
      ->required()
      ->type_name("");
}

}  // namespace augurfs::cli
