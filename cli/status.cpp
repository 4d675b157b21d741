#include <fmt/core.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <nlohmann/json.hpp>
#include <thread>

#include "cli/client.h"
#include "cli/commands.h"
#include "cli/status_text.h"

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

}  // namespace

Status status(const std::string& directory, bool json, bool watch) {
  const Client client = TRY(Client::of(directory));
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
