#include "base/text.h"
#include "base/thread.h"
#include "cli/line/line.h"
#include "cli/mount_helper.h"
#include "cli/option_list.h"

namespace augurfs::cli {
namespace {

Status parse_and_run(std::vector<std::string> arguments, bool fake) {
  CLI::App app("augurfs learns what your programs open, and has it in memory before they ask.", "augurfs");
  app.set_version_flag("--version", "augurfs " AUGURFS_VERSION);
  app.require_subcommand(1);
  Invocation call;
  call.fake = fake;
  add_mount_commands(app, call);
  add_history_commands(app, call);
  add_scoring_commands(app, call);
  add_trace_commands(app, call);
  add_definition_command(app, call);

  const std::string first = arguments.empty() ? "" : arguments.front();
  const auto named =
      app.get_subcommands([&](const CLI::App* command) { return command->get_name() == first; });
  if (!first.starts_with('-') && named.empty()) {
    return fail(kUsageError, (first.empty() ? "no command given" : "there is no command '" + first + "'") +
                                 "; see augurfs --help");
  }
  if (first == "mount") {
    arguments = expand_option_lists(arguments, [&](const std::string& flag) {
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
  if (argc < 1) return 2;
  const bool is_helper = cli::is_mount_helper(argv[0]);
  const Status status = guarded([&] {
    const std::vector<std::string> arguments(argv + 1, argv + argc);
    return is_helper ? cli::run_mount_helper(arguments, cli::parse_and_run)
                     : cli::parse_and_run(arguments, false);
  });
  if (status) return 0;
  std::ignore = std::fputs(("augurfs: " + printable(status.error().text()) + "\n").c_str(), stderr);
  const bool wrong_usage = status.error().code == kUsageError;
  // A helper's status becomes that of mount(8).
  if (is_helper) return wrong_usage ? 1 : 32;
  return wrong_usage ? 2 : 1;
}
