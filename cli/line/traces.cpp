#include "cli/line/line.h"

namespace augurfs::cli {

void add_trace_commands(CLI::App& app, Invocation& call) {
  auto& path = call.make<std::string>();
  std::string& format = call.make<std::string>() = "csv";
  CLI::App& trace = *app.add_subcommand("trace", "Work with recorded traces")->require_subcommand(1);
  CLI::App& command = add_command(trace, call, "export", "Print a trace in our form", [&] {
    if (call.json) return export_trace(path, TraceFormat::json);
    return export_trace(path, format == "csv" ? TraceFormat::csv : TraceFormat::jsonl);
  });
  add_trace(command, path);
  command.add_option("--format", format, "csv (the default) or jsonl")
      ->check(CLI::IsMember({"csv", "jsonl"}).description(""))
      ->type_name("FORMAT");
  add_json(command, call);
}

}  // namespace augurfs::cli
