#include <fmt/core.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <nlohmann/json.hpp>
#include <thread>

#include "cli/client.h"
#include "cli/commands.h"
#include "cli/source_command.h"
#include "cli/status_text.h"
#include "fs/advice.h"
#include "layout/cold/census.h"

namespace augurfs::cli {
namespace {

Screen screen_now() {
  winsize size{};
  ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
  // NOLINTNEXTLINE(concurrency-mt-unsafe)
  const char* no_colour = std::getenv("NO_COLOR");
  return {size.ws_col > 0 ? size.ws_col : 80U, size.ws_row > 0 ? size.ws_row : 24U,
          no_colour == nullptr || *no_colour == '\0'};
}

// Whoever finds their files under other names, as after the supervisor has given up, asks here first.
Result<Client> daemon_or_advice(const std::string& directory) {
  auto client = Client::of(directory);
  if (client || client.error().code != ENXIO) return client;
  MountOptions given;
  given.source = directory;
  const auto options = options_for_unmounted(std::move(given), SourceCommand::State::required);
  if (!options) return client;
  const auto state = open_at(AT_FDCWD, options->state, O_PATH | O_DIRECTORY | O_NOFOLLOW);
  if (!state) return client;
  Census census(state->get());
  census.load();
  if (!census.is_known() || census.totals().files == 0) return client;
  return fail(ENXIO,
              fmt::format("{} is not mounted by augurfs, and {} cold files are stored as NAME{}; mount it "
                          "with augurfs mount, or run augurfs restore {}",
                          directory, census.totals().files, kColdSuffix,
                          source_arguments(options->source, options->state)));
}

}  // namespace

Status status(const std::string& directory, bool json, bool watch) {
  const Client client = TRY(daemon_or_advice(directory));
  const bool live = watch && !json && isatty(STDOUT_FILENO) != 0;
  LiveStatus view;
  for (bool first = true;; first = false) {
    const auto report = client.ask("status");
    if (!report && !first && !find_mounted(directory)) return {};  // It has been unmounted.
    if (!report) return Failure(report.error());
    if (live) {
      fmt::print("{}", view.frame(*report, screen_now()));
    } else {
      fmt::print("{}{}", json ? to_text(*report) : status_text(*report), json || watch ? "\n" : "");
    }
    if (!watch) return {};
    TRY(check(std::fflush(stdout)));
    std::this_thread::sleep_for(1s);
  }
}

}  // namespace augurfs::cli
