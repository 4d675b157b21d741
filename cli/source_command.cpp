#include "cli/source_command.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <pwd.h>
#include <unistd.h>

#include <absl/cleanup/cleanup.h>

#include <array>
#include <filesystem>

#include "base/path.h"
#include "cli/commands.h"
#include "cli/config.h"
#include "cli/mount_paths.h"
#include "cli/own_process.h"
#include "cli/progress.h"
#include "fs/advice.h"
#include "fs/daemon.h"
#include "fs/shared/state_place.h"
#include "fs/state_folder.h"

namespace augurfs::cli {
namespace {

// Anyone can plant one in /tmp.
bool has_state_inside(const std::string& directory, dev_t device) {
  const auto state = stat_at(AT_FDCWD, join(directory, kDefaultStateName));
  if (!state || !S_ISDIR(state->st_mode) || state->st_dev != device) return false;
  const auto above = stat_at(AT_FDCWD, directory);
  return state->st_uid == geteuid() || state->st_uid == 0 || (above && above->st_uid == state->st_uid);
}

// A path inside a source is taken with that source's state. Returns the rest of the path.
Result<std::string> go_up_to_source(MountOptions& options) {
  const std::string path = resolve_path(options.source);
  const auto start = stat_at(AT_FDCWD, path);
  if (!start || !options.state.empty()) return "";
  const std::string configured = TRY(configured_source_of(path));
  for (std::string above = path; above != "/"; above = std::string(parent_of(above))) {
    if (above != configured && !has_state_inside(above, start->st_dev) && !local_state_of(above)) continue;
    options.source = above;
    return std::string(relative_to(above, path).value_or(""));
  }
  return "";
}

// Even root may not use another user's state, but can run the command as that user.
Error with_advice_on_owner(Error error, const std::string& state) {
  const auto st = error.code == EPERM ? stat_at(AT_FDCWD, state) : fail(error.code);
  const auto words = own_arguments();
  if (!st || !S_ISDIR(st->st_mode) || st->st_uid == geteuid() || !words) return error;
  passwd entry{};
  passwd* found = nullptr;
  std::array<char, 4096> strings{};
  getpwuid_r(st->st_uid, &entry, strings.data(), strings.size(), &found);
  std::string command =
      "sudo -u " + shell_word(found != nullptr ? entry.pw_name : fmt::format("#{}", st->st_uid));
  for (const std::string& word : *words) command += " " + shell_word(word);
  return {EPERM,
          fmt::format("cannot use the state folder {}: it belongs to another user; run {}", state, command)};
}

}  // namespace

Result<std::optional<Client>> daemon_for(const MountOptions& options) {
  auto client = Client::of(options.source);
  if (!client && client.error().code != ENXIO) return Failure(client.error());
  if (!client) return std::nullopt;
  if (options.hot_size || !options.state.empty() || !options.exclusions.empty())
    return fail(
        kUsageError,
        options.source + " is mounted; give --state, --hot-size and --exclude to augurfs mount instead");
  return std::move(*client);
}

Result<MountOptions> options_for_unmounted(MountOptions options, SourceCommand::State state) {
  options.source = resolve_path(options.source);
  TRY(apply_config(options));
  // The limit is the next mount's to set.
  options.history_size = {UINT64_MAX};
  const bool given = !options.state.empty();
  options = with_places_resolved(std::move(options));
  if (given) return options;
  // It was last mounted with --shared.
  if (!options.shared && !relative_to(options.source, options.state)) options.shared = true;
  if (state == SourceCommand::State::made && !stat_at(AT_FDCWD, options.state))
    options.state = TRY(default_state_for(options));
  return options;
}

Result<Json> run_on_source(MountOptions options, const SourceCommand& command, const std::string& path,
                           Fd* attached) {
  std::string borrowed;
  const absl::Cleanup give_back = [&] {
    std::error_code ignored;
    if (!borrowed.empty()) std::filesystem::remove_all(borrowed, ignored);
  };
  if (!open_at(AT_FDCWD, options.state, O_PATH)) {
    if (command.state == SourceCommand::State::required)
      return fail(ENOENT, options.source +
                              " is not mounted and has no history; mount it and use it, or give its --state");
    if (command.state == SourceCommand::State::borrowed) {
      options.state = std::filesystem::temp_directory_path() / "augurfs-XXXXXX";
      if (mkdtemp(options.state.data()) == nullptr)
        return explain(Error{errno, {}}, "cannot make a temporary folder", "set TMPDIR");
      borrowed = options.state;
    }
  }
  auto reply = run_unmounted(options, request_for(command.name, path, command.arguments));
  if (!reply) return Failure(with_advice_on_owner(reply.error(), options.state));
  if (attached != nullptr) *attached = std::move(reply->attached);
  return report_from(*reply);
}

Result<Json> run_source_command_here(MountOptions options, const SourceCommand& command) {
  const std::string path = TRY(go_up_to_source(options));
  options = TRY(options_for_unmounted(std::move(options), command.state));
  const Clock::time_point start = Clock::now();
  const Progress progress([&] { return fmt::format("working for {} s", (Clock::now() - start) / 1s); });
  return run_on_source(std::move(options), command, path);
}

Result<Json> run_source_command(const MountOptions& options, const SourceCommand& command) {
  const std::optional<Client> client = TRY(daemon_for(options));
  if (!client) return run_source_command_here(options, command);
  const Progress progress([&] {
    const auto status = client->ask("status");
    return status && command.progress ? command.progress(*status) : "";
  });
  return client->ask(command.name, command.arguments);
}

}  // namespace augurfs::cli
