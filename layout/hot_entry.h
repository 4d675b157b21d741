#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/file_version.h"

namespace augurfs {

// Part of a file, as it rests in the region.
struct Piece {
  static constexpr uint64_t kMostBytes = 256 * kKiB;

  Range of_file;
  // Shorter than `of_file` if it is deflated.
  Range stored;
  uint64_t checksum = 0;
};

// A directory's entries, in the source's order and with its offsets.
struct Listing {
  struct Item {
    std::string name;
    uint64_t inode = 0;
    int64_t next_offset = 0;
    uint8_t type = 0;
  };

  std::vector<Item> items;
  // A name that is not listed is missing. Not so where names ignore case.
  bool exact = false;
};

// What the region holds of one path. It is true only of the inode and version that it names.
struct HotEntry {
  enum class Kind : uint8_t { file, directory, symlink, other };

  static Kind kind_of(const Stat& st);
  [[nodiscard]] bool matches(const Stat& st) const {
    return st.st_ino == inode && kind_of(st) == kind && FileVersion::of(st) == version;
  }
  [[nodiscard]] bool covers(Range range) const;
  [[nodiscard]] uint64_t stored_bytes() const;

  std::string path;
  Kind kind = Kind::other;
  // Device numbers change from one boot to the next, so only files on the source's own device are held.
  uint64_t inode = 0;
  FileVersion version;

  // Of a file, in order. None if only its attributes are wanted.
  std::vector<Piece> pieces;
  // Of a directory.
  std::shared_ptr<const Listing> listing;
  uint64_t disk_position = 0;
  // Of a symbolic link.
  std::string target;
};

using HotEntryPtr = std::shared_ptr<const HotEntry>;

// Paths that are used together, in the order of their use.
using HotGroup = std::vector<HotEntryPtr>;

}  // namespace augurfs
