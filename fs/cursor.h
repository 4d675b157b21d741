#pragma once

#include <deque>

#include "fs/source.h"
#include "layout/hot_entry.h"

namespace augurfs {

// Where an open directory stands, and the entries from there on that have been read, as the mount shows them.
// The offsets are the source's own, so a directory that changes while it is read behaves as it does there.
// Not thread-safe.
class Cursor {
 public:
  // `fd` must outlive it.
  Cursor(const Source& source, InodeKey directory, int fd)
      : source_(source), directory_(directory), fd_(fd) {}

  // Goes to the start. `newborns` come first; `hot`, unless it is null, is the source's current listing.
  void rewind(std::vector<Listing::Item> newborns, const Listing* hot);
  void seek(off_t offset);
  // Reads until it has `count` entries, or all.
  Status fill(size_t count);

  [[nodiscard]] const std::deque<Listing::Item>& items() const { return items_; }
  [[nodiscard]] bool has_begun() const { return start_.has_value(); }

 private:
  void add(Listing::Item item);

  const Source& source_;
  const InodeKey directory_;
  const int fd_;
  std::optional<off_t> start_;
  std::vector<Listing::Item> newborns_;
  std::deque<Listing::Item> items_;
  // Where the source is to be read next, unless the descriptor stands there.
  std::optional<off_t> seek_to_;
  bool ended_ = false;
};

}  // namespace augurfs
