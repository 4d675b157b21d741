#include "cli/history_place.h"

#include <nlohmann/json.hpp>

#include "base/path.h"
#include "cli/commands.h"
#include "fs/daemon.h"
#include "fs/state_folder.h"

namespace augurfs::cli {
namespace {

std::string state_folder_of(const HistoryPlace& place) {
  return place.state.empty() ? join(place.root, kDefaultStateName) : place.state;
}

}  // namespace

Result<HistoryPlace> HistoryPlace::find(const std::string& directory, const std::string& state) {
  HistoryPlace place{directory, {}, {}, state.empty() ? "" : resolve_path(state)};
  Stat st{};
  if (directory == "-" || (stat(directory.c_str(), &st) == 0 && !S_ISDIR(st.st_mode))) {
    if (!state.empty()) return fail(kUsageError, directory + " is not a directory; leave --state out");
    return place;
  }

  place.root = resolve_path(directory);
  auto client = Client::of(directory);
  if (!client) return client.error().code == ENXIO ? Result<HistoryPlace>(place) : Failure(client.error());
  if (!state.empty()) return fail(kUsageError, directory + " is mounted; leave --state out");
  place.under = client->where().relative;
  if (!place.under.empty()) {
    // A bind mount may show the part under another name.
    const bool shows_root = place.root.ends_with("/" + place.under);
    place.root = shows_root ? place.root.substr(0, place.root.size() - place.under.size() - 1)
                            : client->where().mount.source;
  }
  place.client = std::move(*client);
  return place;
}

bool HistoryPlace::has_state() const {
  return client || open_at(AT_FDCWD, state_folder_of(*this), O_PATH | O_DIRECTORY).has_value();
}

Result<TraceInput> HistoryPlace::input() const {
  return TraceInput::open(state.empty() ? root : state, true);
}

Result<Json> HistoryPlace::ask(std::string_view command, Json request, Fd* attached) const {
  if (client) return client->ask(command, std::move(request), attached);
  if (!has_state()) {
    return fail(ENOENT,
                root + " is not mounted and has no history; give a directory that has one, or its --state");
  }
  MountOptions options;
  options.source = options.mountpoint = root;
  options.state = state_folder_of(*this);
  // Whatever the mount was given, none of its history is to be trimmed here.
  options.history_size = {UINT64_MAX};
  ControlMessage reply = TRY(run_unmounted(options, request_for(command, "", std::move(request))));
  if (attached != nullptr) *attached = std::move(reply.attached);
  return report_from(reply);
}

}  // namespace augurfs::cli
