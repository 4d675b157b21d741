#include <fmt/core.h>

#include "cli/commands.h"
#include "cli/source_command.h"

namespace augurfs::cli {

Status repack(const MountOptions& options, bool json) {
  const auto progress = [](const Json& status) {
    return fmt::format("packing: {} written", format_size(status.at("hot").at("written_bytes")));
  };
  const Json report =
      TRY(run_source_command(options, {"repack", Json::object(), SourceCommand::State::required, progress}));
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
