#pragma once

#include <nlohmann/json.hpp>

#include "cli/client.h"
#include "fs/mount_options.h"

namespace augurfs::cli {

// A command that the directory's daemon runs, or this process if the directory is not mounted.
struct SourceCommand {
  // What to do about a source that has no state folder.
  enum class State : uint8_t { required, made, borrowed };

  std::string name;
  Json arguments;
  State state = State::required;
  // Words for how far it has come, from the daemon's status.
  std::function<std::string(const Json&)> progress{};
};

// `options.source` names the directory. The other options are for one that is not mounted.
Result<Json> run_source_command(const MountOptions& options, const SourceCommand& command);
// The same for one that is known not to be.
Result<Json> run_source_command_here(MountOptions options, const SourceCommand& command);

// The steps of those, for commands that take several.
// The directory's daemon, if it is mounted. The options for one that is not are then refused.
Result<std::optional<Client>> daemon_for(const MountOptions& options);
// For a source that is not mounted: fills in its config, and the state that it has or is to get.
Result<MountOptions> options_for_unmounted(MountOptions options, SourceCommand::State state);
// `options` come from there, and `path` is relative to the source.
Result<Json> run_on_source(MountOptions options, const SourceCommand& command, const std::string& path = {},
                           Fd* attached = nullptr);

}  // namespace augurfs::cli
