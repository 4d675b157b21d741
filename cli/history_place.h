#pragma once

#include <optional>

#include "cli/client.h"
#include "cli/trace_input.h"
#include "fs/mount_options.h"

namespace augurfs::cli {

// The DIR of a command about the history: a mounted directory or a part of one, or a source that is not
// mounted. Commands that only read also take a state folder or a trace file.
struct HistoryPlace {
  // `state` is the folder given with --state, if any.
  static Result<HistoryPlace> find(const std::string& directory, const std::string& state = {});

  [[nodiscard]] bool has_state() const;
  [[nodiscard]] Result<TraceInput> input() const;
  // What the paths of that input are relative to. A state folder does not know its source.
  [[nodiscard]] std::string root_of(const TraceInput& trace) const {
    return state.empty() ? trace.root() : root;
  }
  // Runs a command of the daemon on `under`; in this process, if there is no daemon.
  [[nodiscard]] Result<Json> ask(std::string_view command, Json request, Fd* attached = nullptr) const;

  // The whole directory, as it was named.
  std::string root;
  // The part that is meant, relative to it.
  std::string under;
  std::optional<Client> client;
  // As it was given; empty for the usual place.
  std::string state;
  // Of a source that is not mounted.
  MountOptions unmounted;
};

}  // namespace augurfs::cli
