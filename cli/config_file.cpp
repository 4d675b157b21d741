#include "cli/config_file.h"

#include <fmt/core.h>
#include <mntent.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <filesystem>

#include "base/path.h"
#include "base/text.h"
#include "fs/mount_table.h"
#include "trace/cells.h"
#include "trace/text_input.h"

namespace augurfs::cli {
namespace {

constexpr int kMostLinks = 40;

struct ListedMount {
  std::string directory;
  std::string type;
  std::string options;
};

std::vector<ListedMount> entries_of(const char* table) {
  std::vector<ListedMount> entries;
  const auto close_table = [](FILE* file) { endmntent(file); };
  const std::unique_ptr<FILE, decltype(close_table)> file(setmntent(table, "re"), close_table);
  std::string buffer(64 * kKiB, '\0');
  mntent entry{};
  while (file && getmntent_r(file.get(), &entry, buffer.data(), static_cast<int>(buffer.size())) != nullptr)
    entries.push_back({entry.mnt_dir, entry.mnt_type, entry.mnt_opts});
  return entries;
}

constexpr const char* kMounted = "/proc/self/mounts";

bool may_stall(const ListedMount& mount) {
  constexpr auto kTypes = std::to_array<std::string_view>(
      {"autofs", "nfs", "cifs", "smb", "fuse", "ceph", "9p", "afs", "coda", "lustre", "virtiofs"});
  return std::ranges::any_of(kTypes, [&](std::string_view type) { return mount.type.starts_with(type); });
}

// Visits each name that the kernel passes on its way to `path`, those in symbolic links included.
Status visit_way(const std::filesystem::path& path,
                 const std::function<Status(const std::string&, const Stat&)>& visit, int links = 0) {
  if (links > kMostLinks) return fail(ELOOP);
  std::filesystem::path at;
  for (const std::filesystem::path& name : path) {
    at /= name;
    const Stat st = TRY(stat_at(AT_FDCWD, at));
    TRY(visit(at, st));
    if (S_ISLNK(st.st_mode))
      TRY(visit_way(at.parent_path() / TRY(read_link(AT_FDCWD, at)), visit, links + 1));
  }
  return {};
}

Status check_is_roots_alone(const std::string& name, const Stat& st) {
  if (st.st_uid != 0) return fail(EPERM, name + " belongs to another user");
  // A FUSE server makes its owners up.
  for (const ListedMount& mount : entries_of(kMounted)) {
    if (mount.type.starts_with("fuse") && mount.options.find("user_id=") != std::string::npos &&
        mount.options.find("user_id=0,") == std::string::npos &&
        relative_to(mount.directory, resolve_path(name)))
      return fail(EPERM, mount.directory + " is served by another user");
  }
  // In a sticky directory nobody can replace what is root's.
  const bool modes_count = !S_ISLNK(st.st_mode) && (!S_ISDIR(st.st_mode) || (st.st_mode & S_ISVTX) == 0);
  if (modes_count && (st.st_mode & (S_IWGRP | S_IWOTH)) != 0)
    return fail(EPERM, "other users may write to " + name);
  return {};
}

bool starts_comment(std::string_view text) { return text.starts_with('#') || text.starts_with(';'); }

// Quotes keep all that is between them. Elsewhere a comment may follow a space.
Result<std::string> config_value(std::string_view text, bool is_glob) {
  using Quotes = std::pair<std::string_view, std::string_view>;
  constexpr auto kQuotes = std::to_array<Quotes>({{"\"", "\""}, {"'", "'"}, {"“", "”"}, {"‘", "’"}});
  for (const auto& [opening, closing] : kQuotes) {
    if (!text.starts_with(opening)) continue;
    text.remove_prefix(opening.size());
    const size_t end = text.find(closing);
    if (end == std::string_view::npos)
      return fail(EINVAL, "a quote is not closed; close it on the same line");
    const std::string_view rest = trimmed(text.substr(end + closing.size()));
    if (!rest.empty() && !starts_comment(rest))
      return fail(EINVAL, fmt::format("'{}' follows the quotes; give each value a line of its own", rest));
    return std::string(text.substr(0, end));
  }
  for (size_t at = 0; at < text.size(); ++at) {
    if (starts_comment(text.substr(at)) && (at == 0 || text[at - 1] == ' ' || text[at - 1] == '\t'))
      text = trimmed(text.substr(0, at));
  }
  if (is_glob && text.find_first_of(" \t,;") != std::string_view::npos) {
    return fail(EINVAL,
                fmt::format("'{}' may be one glob or several; put it in quotes, or give each a line", text));
  }
  return std::string(text);
}

Result<std::string> config_heading(std::string_view text) {
  // The directory's name may have brackets too.
  for (size_t end = text.find(']'); end != std::string_view::npos; end = text.find(']', end + 1)) {
    const std::string_view rest = trimmed(text.substr(end + 1));
    if (!rest.empty() && !starts_comment(rest)) continue;
    std::string directory(trimmed(text.substr(1, end - 1)));
    if (directory.starts_with('"') || directory.starts_with('\''))
      directory = TRY(config_value(directory, false));
    if (directory.starts_with('/') || directory == "~" || directory.starts_with("~/")) return directory;
    break;
  }
  return fail(EINVAL, fmt::format("'{}' does not name a directory; write it like [/srv/data] or [~]", text));
}

// Fills in `line`, which holds the section of the line before.
Status parse_config_line(std::string_view text, ConfigLine& line) {
  std::string spaced(text);
  std::ranges::replace(spaced, '\t', ' ');
  if (printable(spaced) != spaced)
    return fail(EILSEQ, fmt::format("'{}' is not plain text in UTF-8; save the file as that", text));
  line.name = line.value = "";
  if (text.starts_with('[')) {
    line.section = TRY(config_heading(text));
    return {};
  }
  if (text.starts_with("--")) text.remove_prefix(2);
  line.name = lower_case(text.substr(0, text.find_first_not_of("abcdefghijklmnopqrstuvwxyz"
                                                               "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_")));
  std::ranges::replace(line.name, '_', '-');
  const std::string_view rest = trimmed(text.substr(line.name.size()));
  if (!line.name.empty() && (rest.empty() || starts_comment(rest))) return {};
  if (line.name.empty() || !rest.starts_with('='))
    return fail(EINVAL, fmt::format("'{}' is not a setting; write it like cache-size = 256M", text));
  line.value = TRY(config_value(trimmed(rest.substr(1)), line.name == "exclude"));
  if (line.value.empty()) return fail(EINVAL, line.name + " has no value; give one, or remove the line");
  return {};
}

}  // namespace

Result<std::vector<ConfigLine>> read_config_file(const std::string& path) {
  const std::string reading = "cannot read the config file " + path;
  constexpr std::string_view kRemedy = "put that right, or give --no-config";
  if (geteuid() == 0) {
    const Status safe = visit_way(path, check_is_roots_alone);
    if (!safe && safe.error().code == EPERM)
      return explain(safe.error(), "root does not obey " + path,
                     "give --config with a file of root's, or --no-config");
    TRY(explain(safe, reading, kRemedy));
  }
  Fd file = TRY(explain(open_at(AT_FDCWD, path, O_RDONLY | O_NONBLOCK), reading, kRemedy));
  const Stat st = TRY(stat_of(file.get()));
  if (!S_ISREG(st.st_mode)) return explain(Error{EINVAL, "it is not a regular file"}, reading, kRemedy);
  if (static_cast<uint64_t>(st.st_size) > TextInput::kLongestLine)
    return explain(Error{EFBIG, {}}, reading, kRemedy);

  TextInput input = TRY(TextInput::open(std::move(file)));
  std::vector<ConfigLine> lines;
  ConfigLine line;
  while (const auto raw = TRY(explain(input.next_line(), reading))) {
    const std::string_view text = trimmed(*raw);
    if (text.empty() || starts_comment(text)) continue;
    line.origin = fmt::format("{}:{}", path, input.line_number());
    TRY(explain(parse_config_line(text, line), line.origin));
    // Text that is pasted from a page has them, and would then name no file.
    if ((line.section + line.value).find("\u00a0") != std::string::npos)
      return fail(EILSEQ, line.origin + ": it has a no-break space; write a plain one or, in a glob, ??");
    lines.push_back(line);
  }
  return lines;
}

bool is_roots_alone(const std::string& path) {
  const Status safe = visit_way(path, check_is_roots_alone);
  return safe || (safe.error().code != EPERM && safe.error().code != EACCES);
}

std::string resolve_heading(const std::string& path, const std::string& source) {
  std::vector<ListedMount> avoided = entries_of(kMounted);
  std::erase_if(avoided, [&](const ListedMount& mount) {
    return !may_stall(mount) || relative_to(mount.directory, source);
  });
  std::string at = "/";
  std::string rest = path;
  for (int links = 0; !rest.empty();) {
    const std::string name = rest.substr(0, rest.find('/'));
    rest.erase(0, name.size() + 1);
    if (name == "..") at = parent_of(at);
    if (name.empty() || name == "." || name == "..") continue;
    const std::string next = join(at, name);
    if (std::ranges::find(avoided, next, &ListedMount::directory) != avoided.end()) return path;
    const auto st = stat_at(AT_FDCWD, next);
    if (!st || !S_ISLNK(st->st_mode)) {
      at = next;
      continue;
    }
    const auto target = read_link(AT_FDCWD, next);
    if (!target || ++links > kMostLinks || (geteuid() == 0 && st->st_uid != 0)) return path;
    if (target->starts_with('/')) at = "/";
    rest.insert(0, *target + "/");
  }
  return at;
}

Status check_state_is_mounted(const std::string& state) {
  const std::vector<ListedMount> mounted = entries_of(kMounted);
  const std::string resolved = resolve_path(state);
  for (const ListedMount& listed : entries_of("/etc/fstab")) {
    if (!listed.directory.starts_with('/') || listed.type.ends_with(kSubtype)) continue;
    const std::string directory = resolve_heading(listed.directory, resolved);
    if (directory == "/" || !relative_to(directory, resolved) ||
        std::ranges::find(mounted, directory, &ListedMount::directory) != mounted.end())
      continue;
    return fail(ENOENT,
                fmt::format("the state folder {0} is on {1}, which is not mounted; mount that first, as with "
                            "x-systemd.requires-mounts-for={1}",
                            state, directory));
  }
  return {};
}

}  // namespace augurfs::cli
