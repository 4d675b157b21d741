#include "layout/cold/names.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/xattr.h>

#include <algorithm>
#include <charconv>
#include <climits>

#include "base/checksum.h"
#include "base/file_copy.h"
#include "base/inode_origin.h"
#include "base/path.h"
#include "base/text.h"

namespace augurfs {
namespace {

constexpr const char* kOwnMark = "user.augurfs.own";

// With the version. A mark of any other is passed over, and the label then decides.
constexpr std::string_view kColdMark = "user.augurfs.cold.1.";

void set_mark(int fd, const std::string& mark) {
  // Not every filesystem has extended attributes.
  std::ignore =
      with_owner_rights(fd, [&] { return check(setxattr(proc_path(fd).c_str(), mark.c_str(), "", 0, 0)); });
}

std::vector<std::string> marks_of(int fd) {
  return xattr_names(proc_path(fd)).value_or(std::vector<std::string>());
}

// For one name of an inode that may be a cold file under its others.
std::string own_mark_for(int directory, std::string_view name) {
  return fmt::format("{}.{:x}", kOwnMark, hash64(name, InodeOrigin::of(directory).identity()));
}

bool is_marked_own(const std::vector<std::string>& marks, int directory, std::string_view name) {
  return std::ranges::any_of(marks, [&](const std::string& mark) {
    return mark.starts_with(kOwnMark) && (mark == kOwnMark || mark == own_mark_for(directory, name));
  });
}

struct Mark {
  uint64_t size = 0;
  uint64_t blocks = 0;
  // Of the gzip file when it was marked.
  uint64_t stamp = 0;

  // All is in the mark's name, because listing those takes no right to read the file.
  [[nodiscard]] std::string text(std::string_view stored) const {
    const std::string body = fmt::format("{}{:x}.{:x}.{:x}.", kColdMark, size, blocks, stamp);
    return fmt::format("{}{:x}", body, hash32(body + std::string(stored)));
  }
};

uint64_t stamp_of(const Stat& st) {
  return hash32(fmt::format("{} {} {}", st.st_size, st.st_mtim.tv_sec, st.st_mtim.tv_nsec));
}

// Nothing if it is damaged, or was made for another name.
std::optional<Mark> read_mark(std::string_view text, std::string_view stored) {
  constexpr uint64_t kTooLarge = uint64_t{1} << 54U;
  if (!text.starts_with(kColdMark)) return std::nullopt;
  const std::vector<std::string_view> parts = split(text.substr(kColdMark.size()), '.');
  Mark mark;
  const auto read = [](std::string_view digits, uint64_t& number) {
    return std::from_chars(digits.begin(), digits.end(), number, 16).ec == std::errc() && number < kTooLarge;
  };
  if (parts.size() != 4 || !read(parts[0], mark.size) || !read(parts[1], mark.blocks) ||
      !read(parts[2], mark.stamp) || mark.text(stored) != text)
    return std::nullopt;
  return mark;
}

// Whether a name other than the one in hand may show the inode as a cold file.
bool may_be_cold_elsewhere(int fd, const std::vector<std::string>& marks) {
  if (const auto st = stat_of(fd); !st || st->st_nlink < 2) return false;
  if (std::ranges::any_of(marks, [](const std::string& mark) { return mark.starts_with(kColdMark); }))
    return true;
  const auto opened = with_owner_rights(fd, [&] { return reopen_quietly(fd); });
  return opened && ColdReader::label_of(opened->get());
}

bool may_stand_for(std::string_view name) {
  return !name.empty() && name != "." && name != ".." && name.find('/') == std::string_view::npos &&
         !looks_cold(name);
}

// Whether a failure says nothing about the file, so that it may be a cold one all the same.
bool leaves_in_doubt(const Error& error) {
  return !leads_nowhere(error) && error.code != EACCES && error.code != EPERM && error.code != ENAMETOOLONG &&
         error.code != EINVAL && error.code != EILSEQ && error.code != EPROTONOSUPPORT;
}

Failure not_cold_unless_in_doubt(const Error& error) {
  return leaves_in_doubt(error) ? Failure(error) : fail(ENOENT);
}

// ENOENT if it is no cold file. `name` is empty where it is not known, because the stored one is cut short.
Result<Stored> recognise(int directory, const std::string& stored, std::string_view name) {
  if (!name.empty() && !may_stand_for(name)) return fail(ENOENT);
  const auto fd = open_at(directory, stored, O_PATH | O_NOFOLLOW);
  if (!fd) return not_cold_unless_in_doubt(fd.error());
  const Stat st = TRY(stat_of(fd->get()));
  if (!S_ISREG(st.st_mode)) return fail(ENOENT);

  auto listed = xattr_names(proc_path(fd->get()));
  if (!listed && listed.error().code == EIO) return Failure(listed.error());
  const auto marks = std::move(listed).value_or(std::vector<std::string>());
  if (is_marked_own(marks, directory, stored)) return fail(ENOENT);
  // Another version may have been copied into the inode since, with or without its own mark, or the file may
  // have been cut short.
  std::optional<ColdLabel> current;
  std::optional<ColdLabel> outdated;
  int currents = 0;
  for (const std::string_view text : marks) {
    const std::optional<Mark> mark = name.empty() ? std::nullopt : read_mark(text, stored);
    if (!mark) continue;
    const bool is_current = mark->stamp == stamp_of(st);
    (is_current ? current : outdated) = ColdLabel{std::string(name), mark->size, mark->blocks};
    currents += is_current ? 1 : 0;
  }
  if (currents == 1) return Stored{stored, st, std::move(current)};

  const auto opened = with_owner_rights(fd->get(), [&] { return reopen_quietly(fd->get()); });
  const auto label = opened ? ColdReader::label_of(opened->get()) : Failure(opened.error());
  if (!label && (current || outdated)) return Stored{stored, st, current ? current : outdated};
  if (!label)
    return opened && label.error().code == EBADMSG ? fail(ENOENT) : not_cold_unless_in_doubt(label.error());
  if (!may_stand_for(label->name) || cold_name(label->name) != stored) return fail(ENOENT);
  return Stored{stored, st, *label};
}

std::string_view name_in(std::string_view stored) {
  return stored.substr(0, stored.size() < NAME_MAX ? stored.size() - kColdSuffix.size() : 0);
}

// ENOENT if the entry is shown under its own name.
Result<std::string> name_stood_for(int directory, const std::string& stored) {
  if (!looks_cold(stored)) return fail(ENOENT);
  Stored found = TRY(recognise(directory, stored, name_in(stored)));
  if (!found.cold || stat_at(directory, found.cold->name)) return fail(ENOENT);
  return std::move(found.cold->name);
}

}  // namespace

// A name that has no room for the suffix is cut, and ends in its hash. Only those fill the limit.
std::string cold_name(std::string_view name) {
  constexpr size_t kRoom = NAME_MAX - kColdSuffix.size();
  if (name.size() < kRoom) return std::string(name).append(kColdSuffix);
  size_t kept = kRoom - 17;
  for (int back = 0; back < 3 && (static_cast<unsigned char>(name[kept]) & 0xc0U) == 0x80; ++back) --kept;
  return fmt::format("{}{}{:016x}{}", name.substr(0, kept), std::string(kRoom - 16 - kept, '~'), hash64(name),
                     kColdSuffix);
}

Stat as_plain(Stat st, const std::optional<ColdLabel>& cold) {
  if (!cold) return st;
  st.st_size = static_cast<off_t>(cold->size);
  st.st_blocks = static_cast<blkcnt_t>(cold->blocks);
  return st;
}

Result<Stored> find_stored(int directory, const std::string& name) {
  const auto st = stat_at(directory, name);
  if (!st && st.error().code == ENOENT && name.size() <= NAME_MAX)
    return recognise(directory, cold_name(name), name);
  if (!st) return Failure(st.error());
  const auto stands_for = S_ISREG(st->st_mode) ? name_stood_for(directory, name) : fail(ENOENT);
  if (stands_for) return fail(ENOENT);
  if (stands_for.error().code != ENOENT) return Failure(stands_for.error());
  return Stored{name, *st};
}

Result<Stored> find_stored_beneath(int source, const std::string& path) {
  const std::string name(base_name(path));
  const auto st = stat_beneath(source, path);
  if (st && !looks_cold(name)) return Stored{name, *st};
  if (!st && st.error().code != ENOENT) return Failure(st.error());
  return find_stored(TRY(open_beneath(source, std::string(parent_of(path)), O_PATH | O_DIRECTORY)).get(),
                     name);
}

std::optional<std::string> shown_name(int directory, const std::string& stored) {
  auto name = name_stood_for(directory, stored);
  if (name) return std::move(*name);
  if (name.error().code == ENOENT) return std::nullopt;
  // Where the disk fails, the name is the best guess. Using it gives the error.
  std::string guess(name_in(stored));
  if (!may_stand_for(guess) || stat_at(directory, guess)) return std::nullopt;
  return guess;
}

Result<bool> has_cold_file(int directory, const std::string& name) {
  const auto found = recognise(directory, cold_name(name), name);
  if (!found && found.error().code != ENOENT) return Failure(found.error());
  return found.has_value();
}

bool has_unreadable_label(int fd, const std::string& stored) {
  const std::vector<std::string> marks = marks_of(fd);
  const auto opened = reopen_quietly(fd);
  if (!opened || std::ranges::find(marks, kOwnMark) != marks.end()) return false;
  const auto label = ColdReader::label_of(opened->get());
  const auto is_its_mark = [&](const std::string& mark) { return read_mark(mark, stored).has_value(); };
  return !label && (label.error().code == EPROTONOSUPPORT || std::ranges::any_of(marks, is_its_mark));
}

void mark_cold(int fd, const ColdLabel& label) {
  if (const auto st = stat_of(fd))
    set_mark(fd, Mark{label.size, label.blocks, stamp_of(*st)}.text(cold_name(label.name)));
}

void renew_cold_mark(int fd) {
  const auto label = with_owner_rights(fd, [&] { return reopen_quietly(fd); }).and_then([](const Fd& file) {
    return ColdReader::label_of(file.get());
  });
  if (!label) return;
  for (const std::string& mark : marks_of(fd)) {
    if (!read_mark(mark, cold_name(label->name))) continue;
    std::ignore =
        with_owner_rights(fd, [&] { return check(removexattr(proc_path(fd).c_str(), mark.c_str())); });
  }
  mark_cold(fd, *label);
}

void mark_own(int fd) {
  const std::vector<std::string> marks = marks_of(fd);
  if (std::ranges::find(marks, kOwnMark) == marks.end() && !may_be_cold_elsewhere(fd, marks))
    set_mark(fd, kOwnMark);
}

void mark_own_as(int fd, int directory, const std::string& name) {
  const std::vector<std::string> marks = marks_of(fd);
  if (std::ranges::find(marks, kOwnMark) == marks.end())
    set_mark(fd, may_be_cold_elsewhere(fd, marks) ? own_mark_for(directory, name) : kOwnMark);
}

void mark_own_as(int old_directory, const std::string& old_name, int directory, const std::string& name) {
  const auto fd = open_at(old_directory, old_name, O_PATH | O_NOFOLLOW);
  if (const auto st = fd ? stat_of(fd->get()) : fail(ENOENT); st && S_ISREG(st->st_mode))
    mark_own_as(fd->get(), directory, name);
}

void mark_own(int directory, const std::string& name) { mark_own_as(directory, name, directory, name); }

}  // namespace augurfs
