#pragma once

// Which entries of the source are cold files, and for which names they stand. See docs/cold-files.md.

#include <optional>

#include "layout/cold/gzip.h"

namespace augurfs {

inline constexpr std::string_view kColdSuffix = ".augurfs.gz";

inline bool looks_cold(std::string_view name) {
  return name.size() > kColdSuffix.size() && name.ends_with(kColdSuffix);
}
// The name in the source of the cold file that stands for `name`.
std::string cold_name(std::string_view name);

// What the source has for a name.
struct Stored {
  std::string name;
  // As it is in the source.
  Stat st{};
  std::optional<ColdLabel> cold{};
};

// With the size of the file that a cold one stands for.
Stat as_plain(Stat st, const std::optional<ColdLabel>& cold);

// The entry that the mount shows as `name`. ENOENT for the stored name of a cold file.
Result<Stored> find_stored(int directory, const std::string& name);
// The same by a path, which must lead through no symbolic link.
Result<Stored> find_stored_beneath(int source, const std::string& path);
// The name that an entry stands for, if it is a cold file.
std::optional<std::string> shown_name(int directory, const std::string& stored);
// Whether the entry is a cold file for `name`, even if that name is taken.
Result<bool> has_cold_file(int directory, const std::string& name);
inline bool is_cold_file_for(int directory, const std::string& name) {
  return has_cold_file(directory, name).value_or(false);
}

// Whether a file that is not taken for a cold one was made as one: it has the mark, or a newer label.
bool has_unreadable_label(int fd, const std::string& stored);

// Marks are extended attributes that the mount neither shows nor lets anyone set.
inline bool is_mark(std::string_view xattr) { return xattr.starts_with("user.augurfs."); }
// Saves reading the label, and keeps the file known for a cold one if that is damaged.
void mark_cold(int fd, const ColdLabel& label);
// Call it when the file's mtime has been set, which outdates the mark.
void renew_cold_mark(int fd);
// The entry is a user's own file, whatever it holds. Only regular files need that. Other names of its inode
// that are cold files stay so.
void mark_own(int directory, const std::string& name);
// The same for a file that is about to become that entry.
void mark_own_as(int fd, int directory, const std::string& name);
void mark_own_as(int old_directory, const std::string& old_name, int directory, const std::string& name);
// For all of its names, unless one of them may be a cold file.
void mark_own(int fd);

}  // namespace augurfs
