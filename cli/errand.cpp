#include "cli/errand.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <absl/cleanup/cleanup.h>

#include <filesystem>

#include "base/path.h"
#include "cli/commands.h"
#include "cli/progress.h"
#include "fs/daemon.h"
#include "fs/state_folder.h"

namespace augurfs::cli {
namespace {

// A path inside a source is taken with that source's state. Returns the rest of the path.
std::string go_up_to_source(MountOptions& options) {
  const std::string path = resolve_path(options.source);
  const auto start = stat_at(AT_FDCWD, path);
  for (std::string_view above = path; start && options.state.empty() && above != "/";
       above = parent_of(above)) {
    const auto state = stat_at(AT_FDCWD, join(above, kDefaultStateName));
    if (!state || !S_ISDIR(state->st_mode) || state->st_dev != start->st_dev) continue;
    options.source = above;
    return std::string(relative_to(above, path).value_or(""));
  }
  return "";
}

Result<Json> run_in_daemon(const Client& client, const MountOptions& options, const Errand& errand) {
  if (options.hot_size || !options.state.empty() || !options.exclusions.empty())
    return fail(
        kUsageError,
        options.source + " is mounted; give --state, --hot-size and --exclude to augurfs mount instead");
  const Progress progress([&] {
    const auto status = client.ask("status");
    return status ? errand.progress(*status) : "";
  });
  return client.ask(errand.command, errand.arguments);
}

}  // namespace

MountOptions with_places_resolved(MountOptions options) {
  options.source = resolve_path(options.source);
  options.mountpoint = options.mountpoint.empty() ? options.source : resolve_path(options.mountpoint);
  options.state =
      options.state.empty() ? join(options.source, kDefaultStateName) : resolve_path(options.state);
  return options;
}

Result<Json> run_errand_here(MountOptions options, const Errand& errand) {
  const std::string path = go_up_to_source(options);
  options = with_places_resolved(std::move(options));
  std::string borrowed;
  const absl::Cleanup give_back = [&] {
    std::error_code ignored;
    if (!borrowed.empty()) std::filesystem::remove_all(borrowed, ignored);
  };
  if (!open_at(AT_FDCWD, options.state, O_PATH)) {
    if (errand.state == Errand::State::required)
      return fail(ENOENT, options.source +
                              " is not mounted and has no history; mount it and use it, or give its --state");
    if (errand.state == Errand::State::borrowed) {
      options.state = std::filesystem::temp_directory_path() / "augurfs-XXXXXX";
      if (mkdtemp(options.state.data()) == nullptr)
        return explain(Error{errno, {}}, "cannot make a temporary folder", "set TMPDIR");
      borrowed = options.state;
    }
  }
  const Clock::time_point start = Clock::now();
  const Progress progress([&] { return fmt::format("working for {} s", (Clock::now() - start) / 1s); });
  return report_from(TRY(run_unmounted(options, request_for(errand.command, path, errand.arguments))));
}

Result<Json> run_errand(const MountOptions& options, const Errand& errand) {
  const auto client = Client::of(options.source);
  if (!client && client.error().code != ENXIO) return Failure(client.error());
  return client ? run_in_daemon(*client, options, errand) : run_errand_here(options, errand);
}

}  // namespace augurfs::cli
