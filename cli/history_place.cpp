#include "cli/history_place.h"

#include <nlohmann/json.hpp>

#include "cli/commands.h"
#include "cli/source_command.h"

namespace augurfs::cli {

Result<HistoryPlace> HistoryPlace::find(const std::string& directory, const std::string& state) {
  HistoryPlace place{directory, {}, {}, state, {}};
  Stat st{};
  if (directory == "-" || (stat(directory.c_str(), &st) == 0 && !S_ISDIR(st.st_mode))) {
    if (!state.empty()) return fail(kUsageError, directory + " is not a directory; leave --state out");
    return place;
  }

  place.root = resolve_path(directory);
  place.unmounted.source = directory;
  place.unmounted.state = state;
  std::optional<Client> client = TRY(daemon_for(place.unmounted));
  if (!client) {
    place.unmounted = TRY(options_for_unmounted(place.unmounted, SourceCommand::State::required));
    return place;
  }
  place.under = client->where().relative;
  if (!place.under.empty()) {
    // A bind mount may show the part under another name.
    const bool shows_root = place.root.ends_with("/" + place.under);
    place.root = shows_root ? place.root.substr(0, place.root.size() - place.under.size() - 1)
                            : source_of(client->where().mount);
  }
  place.client = std::move(client);
  return place;
}

bool HistoryPlace::has_state() const {
  return client || open_at(AT_FDCWD, unmounted.state, O_PATH | O_DIRECTORY).has_value();
}

Result<TraceInput> HistoryPlace::input() const {
  return TraceInput::open(state.empty() ? root : unmounted.state, true);
}

Result<Json> HistoryPlace::ask(std::string_view command, Json request, Fd* attached) const {
  if (client) return client->ask(command, std::move(request), attached);
  return run_on_source(unmounted, {std::string(command), std::move(request)}, "", attached);
}

}  // namespace augurfs::cli
