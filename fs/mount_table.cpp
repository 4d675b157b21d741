#include "fs/mount_table.h"

#include <unistd.h>

#include <array>
#include <charconv>
#include <climits>
#include <ranges>

#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "base/units.h"

namespace augurfs {
namespace {

// The kernel writes spaces, tabs, newlines and backslashes as \ooo.
std::string unescaped(std::string_view field) {
  std::string text;
  while (!field.empty()) {
    unsigned code = 0;
    const bool escape = field.size() >= 4 && field[0] == '\\' &&
                        std::from_chars(&field[1], field.data() + 4, code, 8).ptr == field.data() + 4;
    text += escape ? static_cast<char>(code) : field[0];
    field.remove_prefix(escape ? 4 : 1);
  }
  return text;
}

uint64_t device_number(std::string_view field) {
  constexpr unsigned kMinorBits = 20;
  return (number_after(field, "") << kMinorBits) | number_after(field.substr(field.find(':') + 1), "");
}

std::string resolve_counting_links(const std::string& path, int& links_left) {
  std::array<char, PATH_MAX> resolved{};
  if (realpath(path.c_str(), resolved.data()) != nullptr) return resolved.data();
  // realpath() cannot tell that the top of a dead mount is a directory.
  const bool meets_dead_mount = errno == ENOTCONN || errno == ECONNABORTED;
  const std::string_view trimmed = std::string_view(path).substr(0, path.find_last_not_of('/') + 1);
  if (trimmed.empty()) return path;
  if (trimmed == ".") return getcwd(resolved.data(), resolved.size()) != nullptr ? resolved.data() : path;

  const std::string parent(parent_of(trimmed));
  std::string directory = resolve_counting_links(parent.empty() ? "." : parent, links_left);
  const std::string_view name = base_name(trimmed);
  std::string whole = join(directory, name);
  if (!meets_dead_mount) return whole;
  if (name == ".") return directory;
  if (name == "..") return std::string(parent_of(directory));
  const auto target = read_link(AT_FDCWD, whole);
  if (!target || --links_left < 0) return whole;
  return resolve_counting_links(target->starts_with('/') ? *target : join(directory, *target), links_left);
}

}  // namespace

std::vector<MountEntry> parse_mounts(std::string_view text) {
  std::vector<MountEntry> mounts;
  for (const std::string_view line : split(text, '\n')) {
    const auto fields = split(line, ' ');
    const auto dash = std::ranges::find(fields, "-");
    if (dash - fields.begin() < 6 || fields.end() - dash < 3) continue;
    mounts.push_back({unescaped(fields[4]), unescaped(dash[2]), unescaped(fields[3].substr(1)),
                      dash[1] == "fuse." + std::string(kSubtype), device_number(fields[2]),
                      number_after(fields[0], "")});
  }
  return mounts;
}

Result<std::vector<MountEntry>> read_mounts() {
  return parse_mounts(TRY(explain(read_file(AT_FDCWD, "/proc/self/mountinfo", 256 * kMiB),
                                  "cannot read the mount table", "mount /proc")));
}

std::optional<MountedPath> find_mount(const std::vector<MountEntry>& mounts, const std::string& path) {
  const MountEntry* innermost = nullptr;
  for (const MountEntry& mount : mounts) {
    const bool deeper = innermost == nullptr || mount.mountpoint.size() >= innermost->mountpoint.size();
    if (mount.is_ours && deeper && relative_to(mount.mountpoint, path)) innermost = &mount;
  }
  if (innermost != nullptr) {
    return MountedPath{*innermost,
                       join(innermost->root, relative_to(innermost->mountpoint, path).value_or(""))};
  }
  for (const MountEntry& mount : mounts | std::views::reverse) {
    const auto relative = relative_to(mount.source, path);
    if (mount.is_ours && mount.root.empty() && relative) return MountedPath{mount, std::string(*relative)};
  }
  return std::nullopt;
}

std::string resolve_path(const std::string& path) {
  int links_left = 40;
  return resolve_counting_links(path, links_left);
}

std::optional<MountEntry> mount_on(const std::string& mountpoint) {
  std::optional<MountEntry> uppermost;
  for (MountEntry& mount : read_mounts().value_or(std::vector<MountEntry>())) {
    if (mount.mountpoint == mountpoint) uppermost = std::move(mount);
  }
  return uppermost;
}

}  // namespace augurfs
