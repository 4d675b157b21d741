#pragma once

#include <nlohmann/json.hpp>

#include "cli/client.h"
#include "fs/mount_options.h"

namespace augurfs::cli {

// A command that the directory's daemon runs, or this process if the directory is not mounted.
struct Errand {
  // What to do about a source that has no state folder.
  enum class State : uint8_t { required, made, borrowed };

  std::string command;
  Json arguments;
  State state = State::required;
  // Words for how far it has come, from the daemon's status.
  std::function<std::string(const Json&)> progress{};
};

// `options.source` names the directory. The other options are for one that is not mounted.
Result<Json> run_errand(const MountOptions& options, const Errand& errand);
// The same for one that is known not to be.
Result<Json> run_errand_here(MountOptions options, const Errand& errand);

// The steps of those, for commands that take several.
// The directory's daemon, if it is mounted. The options for one that is not are then refused.
Result<std::optional<Client>> daemon_for(const MountOptions& options);
// For a source that is not mounted: fills in its config, and the state that it has or is to get.
Result<MountOptions> options_for_errand(MountOptions options, Errand::State state);
// `options` come from there, and `path` is relative to the source.
Result<Json> run_on_source(MountOptions options, const Errand& errand, const std::string& path = {},
                           Fd* attached = nullptr);

// Makes the paths absolute, and fills in those that are missing: the state that the source already has.
MountOptions with_places_resolved(MountOptions options);
// The same, with the state that a mount is to use.
Result<MountOptions> with_places_for_mount(MountOptions options);

}  // namespace augurfs::cli
