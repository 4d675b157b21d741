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

// Makes the paths absolute, and fills in those that are missing.
MountOptions with_places_resolved(MountOptions options);

}  // namespace augurfs::cli
