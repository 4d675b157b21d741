#pragma once

// The two files of the table of times hold the same records. See docs/cold-files.md.

#include <array>
#include <optional>
#include <vector>

#include "base/fd.h"
#include "base/units.h"

namespace augurfs {

struct TimesRecord {
  static constexpr size_t kBytes = 36;

  // From the front of `bytes`. Nothing if it is torn or damaged.
  static std::optional<TimesRecord> decode(std::string_view bytes);
  void append_to(std::string& bytes) const;
  [[nodiscard]] bool takes_back() const { return real == WallTime(); }

  uint64_t inode = 0;
  // The real change time, and the two to show.
  WallTime real;
  WallTime mtime;
  WallTime ctime;
};

// The bulk of a large table, in the order of its inodes. It is read a block at a time, when that is asked
// for, so its size costs neither memory nor time at mounting. What cannot be read is not in it.
class SortedTimes {
 public:
  static constexpr const char* kFile = "times-sorted";
  static constexpr size_t kMostRecords = 1'500'000;

  // Fails if the file comes from a newer release.
  static Status check_version(int state);
  // ENOENT if there is none, and EBADMSG if its index is damaged.
  static Result<SortedTimes> open(int state);

  [[nodiscard]] size_t size() const { return size_; }
  // Not thread-safe, but the const methods may run beside it.
  std::optional<TimesRecord> find(uint64_t inode);
  // EBADMSG unless all of it can be read.
  [[nodiscard]] Status verify() const;
  // Replaces the file by one that has these changes, of which each inode has one, and opens that.
  // `repairing`: leave out what cannot be read, instead of failing.
  [[nodiscard]] Result<SortedTimes> with(std::vector<TimesRecord> changes, int state, bool repairing) const;

 private:
  struct Block {
    size_t number = SIZE_MAX;
    std::string bytes;
  };

  [[nodiscard]] Result<std::string> read_block(size_t number) const;

  Fd fd_;
  size_t size_ = 0;
  // The inode with which each block begins.
  std::vector<uint64_t> firsts_;
  std::array<Block, 64> recent_;
};

}  // namespace augurfs
