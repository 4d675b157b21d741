#include "cli/config.h"

#include <fmt/core.h>
#include <pwd.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <nlohmann/json.hpp>

#include "base/path.h"
#include "base/text.h"
#include "cli/client.h"
#include "cli/commands.h"
#include "cli/config_file.h"
#include "cli/option_list.h"
#include "cli/settings.h"
#include "fs/session.h"
#include "layout/cold/names.h"
#include "trace/cells.h"

namespace augurfs::cli {
namespace {

struct Config {
  std::vector<std::string> files;
  std::vector<ConfigLine> lines;
};

// After sudo, root may have the variables of another user.
std::string absolute_in_variable(const char* name) {
  const char* value = secure_getenv(name);
  return value != nullptr && *value == '/' && (geteuid() != 0 || is_roots_alone(value)) ? value : "";
}

// There is no HOME at boot.
std::string home_directory() {
  if (std::string home = absolute_in_variable("HOME"); !home.empty()) return home;
  const passwd* user = getpwuid(geteuid());  // NOLINT(concurrency-mt-unsafe)
  return user != nullptr && *user->pw_dir == '/' ? user->pw_dir : "/nonexistent";
}

std::string with_home(const std::string& path) {
  return path == "~" || path.starts_with("~/") ? join(home_directory(), path.substr(path == "~" ? 1 : 2))
                                               : path;
}

std::string directory_of(const ConfigLine& line, const std::string& source) {
  return resolve_heading(
      std::filesystem::path(with_home(line.section) + "/").lexically_normal().parent_path(), source);
}

Result<std::vector<std::string>> config_files() {
  if (const char* named = secure_getenv(kConfigVariable); named != nullptr && *named != '\0') {
    if (std::string_view(named) == kNoConfig) return {};
    return std::vector<std::string>{std::filesystem::absolute(named)};
  }
  std::string folder = absolute_in_variable("XDG_CONFIG_HOME");
  if (folder.empty()) folder = join(home_directory(), ".config");
  std::vector<std::string> files;
  for (const std::string& path : {std::string("/etc/augurfs.conf"), join(folder, "augurfs.conf")}) {
    const auto st = stat_at(AT_FDCWD, path);
    // A home that this user cannot enter is not theirs.
    if (st || (!leads_nowhere(st.error()) && st.error().code != EACCES)) {
      files.push_back(path);
    } else if (const std::string cold = path + std::string(kColdSuffix); stat_at(AT_FDCWD, cold)) {
      return fail(ENOENT, fmt::format("the config file {} is compressed; run gunzip -N {}", path, cold));
    }
  }
  return files;
}

Status read_fuse_options(const std::string& list, MountOptions& options) {
  for (const std::string& item : split_options(list)) {
    const std::string option(trimmed(item));
    if (setting_named(flag_of(option).substr(2)) != nullptr)
      return fail(EINVAL, fmt::format("'{}' is not an option of libfuse; give it a line of its own", option));
    if (const Status known = Session::check_usable({option}); !known && known.error().code == kUsageError)
      return known;
    options.fuse_options.push_back(option);
  }
  return {};
}

Status read_setting(const ConfigLine& line, MountOptions& options) {
  const Setting* setting = setting_named(line.name);
  if (setting == nullptr && line.name != "options") {
    std::string known;
    for (const Setting& each : mount_settings()) known += each.name + ", ";
    return fail(EINVAL,
                fmt::format("there is no setting '{}'; write one of {}or options (for those of libfuse)",
                            line.name, known));
  }
  if (line.value.empty()) {
    if (setting != nullptr && setting->type.empty()) return setting->read("true", options);
    return fail(EINVAL, line.name + " has no value; give one, or remove the line");
  }
  if (setting == nullptr) return read_fuse_options(line.value, options);
  if (line.name == "state") {
    if (line.section.empty())
      return fail(EINVAL, "a state folder serves one directory; put this under a heading like [~]");
    if (!with_home(line.value).starts_with('/'))
      return fail(EINVAL, fmt::format("'{}' is a relative path; start it with / or ~/", line.value));
    return setting->read(with_home(line.value), options);
  }
  Status read = setting->read(line.value, options);
  if (read || read.error().text().find("; ") != std::string::npos) return read;
  return explain(read, line.name, "see augurfs mount --help");
}

// A mistake is refused wherever it stands: it may be in the very line that was meant to protect something.
Result<Config> load_config() {
  Config config{TRY(config_files()), {}};
  for (const std::string& file : config.files) {
    for (ConfigLine& line : TRY(read_config_file(file))) {
      MountOptions scratch;
      const Status read = line.name.empty() ? Status() : read_setting(line, scratch);
      if (!read) return fail(EINVAL, line.origin + ": " + read.error().text());
      config.lines.push_back(std::move(line));
    }
  }
  return config;
}

std::vector<ConfigLine> lines_for(const Config& config, const std::string& source) {
  std::vector<ConfigLine> lines;
  bool holds = false;
  for (const ConfigLine& line : config.lines) {
    if (line.name.empty()) {
      holds = directory_of(line, source) == source;
    } else if (line.section.empty() || holds) {
      lines.push_back(line);
    }
  }
  return lines;
}

std::string literal_glob(std::string_view path) {
  std::string glob;
  for (const char c : path)
    glob.append(std::string_view("*?[\\").find(c) != std::string_view::npos ? 1 : 0, '\\') += c;
  return glob;
}

void exclude_from(MountOptions& options, const std::string& source, const std::string& glob) {
  if (!glob.starts_with("~/")) return options.exclusions.push_back(glob);
  const std::string whole = join(literal_glob(resolve_path(home_directory())), glob.substr(2));
  const std::string root = literal_glob(source);
  if (const auto inside = relative_to(root, whole)) {
    options.exclusions.push_back(join("/", *inside));
  } else if (relative_to(whole, root)) {
    options.exclusions.emplace_back("*");
  }
}

// What is read before the mount must be found there under its own name.
void keep_plain(MountOptions& options, const std::string& source, const std::string& file) {
  const std::string path = resolve_path(file);
  if (const auto inside = relative_to(source, path))
    options.exclusions.push_back(join("/", literal_glob(*inside)));
}

Status refuse_section_for_mountpoint(const Config& config, const std::string& source,
                                     const std::string& mountpoint) {
  for (const ConfigLine& line : config.lines) {
    if (line.name.empty() && mountpoint != source && directory_of(line, mountpoint) == mountpoint)
      return fail(EINVAL,
                  fmt::format("{}: this is the mountpoint; name the source, [{}]", line.origin, source));
  }
  return {};
}

}  // namespace

Status apply_config(MountOptions& options) {
  const Config config = TRY(load_config());
  const std::string source = resolve_path(options.source);
  if (!options.mountpoint.empty())
    TRY(refuse_section_for_mountpoint(config, source, resolve_path(options.mountpoint)));
  if (!options.state.empty()) options.given.emplace("state");
  // Of libfuse's options the later one wins.
  const std::vector<std::string> fuse_options = std::exchange(options.fuse_options, {});
  for (const ConfigLine& line : lines_for(config, source)) {
    if (line.name == "exclude") {
      exclude_from(options, source, line.value);
    } else if (!options.given.contains(line.name)) {
      TRY(read_setting(line, options));
    }
  }
  options.fuse_options.insert(options.fuse_options.end(), fuse_options.begin(), fuse_options.end());
  for (const std::string& file : config.files) keep_plain(options, source, file);
  keep_plain(options, source, "/proc/self/exe");
  return options.state.empty() ? Status() : check_state_is_mounted(options.state);
}

Result<std::string> configured_state(const std::string& source) {
  MountOptions options;
  options.source = source;
  TRY(apply_config(options));
  return options.state;
}

Result<std::string> configured_source_of(const std::string& path) {
  std::string innermost;
  for (const ConfigLine& line : TRY(load_config()).lines) {
    const std::string directory = line.name.empty() ? directory_of(line, path) : "";
    if (directory.size() > innermost.size() && relative_to(directory, path)) innermost = directory;
  }
  return innermost;
}

Status show_config(const std::string& directory, bool json) {
  const Config config = TRY(load_config());
  Json settings = Json::array();
  if (!json && config.files.empty()) fmt::print("# there is no config file\n");
  for (const ConfigLine& line :
       directory.empty() ? config.lines : lines_for(config, resolve_path(directory))) {
    const std::string value = line.value.empty() ? "true" : line.value;
    if (!json) {
      const std::string text =
          line.name.empty() ? "[" + directory_of(line, "") + "]" : line.name + " = " + value;
      fmt::print("{:<39} # {}\n", printable(text), printable(line.origin));
    } else if (!line.name.empty()) {
      settings.push_back({{"name", line.name},
                          {"value", value},
                          {"directory", line.section.empty() ? Json() : Json(directory_of(line, ""))},
                          {"origin", line.origin}});
    }
  }
  if (json) fmt::print("{}\n", to_text({{"files", config.files}, {"settings", settings}}));
  return {};
}

}  // namespace augurfs::cli
