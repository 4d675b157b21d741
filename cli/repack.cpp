#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "base/log.h"
#include "base/path.h"
#include "cli/client.h"
#include "cli/commands.h"
#include "cli/progress.h"
#include "fs/daemon.h"
#include "fs/state_folder.h"

namespace augurfs::cli {
namespace {

Result<Json> repack_unmounted(MountOptions options) {
  options.source = options.mountpoint = resolve_path(options.source);
  options.state =
      options.state.empty() ? join(options.source, kDefaultStateName) : resolve_path(options.state);
  if (!open_at(AT_FDCWD, options.state, O_PATH)) {
    return fail(ENOENT, options.source +
                            " is not mounted and has no history; mount it and use it, or give its --state");
  }
  const Progress progress([] { return "packing"; });
  return report_from(TRY(run_unmounted(options, request_for("repack", "", Json::object()))));
}

Result<Json> repack_mounted(const Client& client, const MountOptions& options) {
  if (options.hot_size || !options.state.empty()) {
    return fail(kUsageError,
                options.source + " is mounted; give --state and --hot-size to augurfs mount instead");
  }
  const Progress progress([&] {
    const auto status = client.ask("status");
    return status ? fmt::format("packing: {} written", format_size(status->at("hot").at("written_bytes")))
                  : "";
  });
  return client.ask("repack");
}

}  // namespace

Status repack(const MountOptions& options, bool json) {
  const auto client = Client::of(options.source);
  if (!client && client.error().code != ENXIO) return Failure(client.error());
  const Json report = TRY(client ? repack_mounted(*client, options) : repack_unmounted(options));
  const auto count = [&](const char* key) { return report.at(key).get<uint64_t>(); };
  if (json) {
    fmt::print("{}\n", to_text(report));
  } else if (count("limit_bytes") == 0) {
    fmt::print("the hot region is turned off, and takes no space now\n");
  } else {
    fmt::print("the hot region holds {} files and {} directories in {} of {}; {} files were written, {}\n",
               count("files"), count("directories"), format_size(count("bytes")),
               format_size(count("limit_bytes")), count("written_files"),
               format_size(count("written_bytes")));
  }
  return {};
}

}  // namespace augurfs::cli
