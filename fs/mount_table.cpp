#include "fs/mount_table.h"

#include <spawn.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/wait.h>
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

Status run_fusermount(const std::string& mountpoint) {
  const Fd complaints = TRY(own(memfd_create("complaints", MFD_CLOEXEC)));
  std::array<std::string, 4> words{"fusermount3", "-u", "--", mountpoint};
  const std::array<char*, 5> arguments{words[0].data(), words[1].data(), words[2].data(), words[3].data(),
                                       nullptr};
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, complaints.get(), STDERR_FILENO);
  pid_t child = 0;
  const int error = posix_spawnp(&child, arguments[0], &actions, nullptr, arguments.data(), environ);
  posix_spawn_file_actions_destroy(&actions);
  if (error != 0) return explain(Error{error, {}}, "cannot run fusermount3");

  int status = 0;
  TRY(check(TEMP_FAILURE_RETRY(waitpid(child, &status, 0))));
  if (status == 0) return {};
  std::string text(kKiB, '\0');
  text.resize(TRY(read_at(complaints.get(), text, 0)));
  return fail(text.find("resource busy") != std::string::npos ? EBUSY : EPERM,
              text.substr(0, text.find('\n')));
}

}  // namespace

std::vector<MountEntry> parse_mounts(std::string_view text) {
  std::vector<MountEntry> mounts;
  for (const std::string_view line : split(text, '\n')) {
    const auto fields = split(line, ' ');
    const auto dash = std::ranges::find(fields, "-");
    if (dash - fields.begin() < 6 || fields.end() - dash < 3) continue;
    mounts.push_back({unescaped(fields[4]), unescaped(dash[2]), unescaped(fields[3].substr(1)),
                      dash[1] == "fuse." + std::string(kSubtype)});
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
  std::array<char, PATH_MAX> resolved{};
  if (realpath(path.c_str(), resolved.data()) != nullptr) return resolved.data();
  const std::string_view trimmed = std::string_view(path).substr(0, path.find_last_not_of('/') + 1);
  if (trimmed.empty() || trimmed == ".") return path;
  const std::string_view parent = parent_of(trimmed);
  return join(resolve_path(parent.empty() ? "." : std::string(parent)), base_name(trimmed));
}

Status unmount_directory(const std::string& mountpoint) {
  const Status status = check(umount2(mountpoint.c_str(), UMOUNT_NOFOLLOW));
  return !status && status.error().code == EPERM ? run_fusermount(mountpoint) : status;
}

}  // namespace augurfs
