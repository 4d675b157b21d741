#include "cli/errand.h"

#include <fcntl.h>

#include <absl/cleanup/cleanup.h>

#include <filesystem>

#include "base/path.h"
#include "cli/commands.h"
#include "cli/progress.h"
#include "fs/daemon.h"
#include "fs/state_folder.h"

namespace augurfs::cli {
namespace {

Result<Json> run_here(MountOptions options, const Errand& errand) {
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
  return report_from(TRY(run_unmounted(options, request_for(errand.command, "", errand.arguments))));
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

Result<Json> run_errand(const MountOptions& options, const Errand& errand) {
  const auto client = Client::of(options.source);
  if (!client && client.error().code != ENXIO) return Failure(client.error());
  return client ? run_in_daemon(*client, options, errand) : run_here(options, errand);
}

}  // namespace augurfs::cli
