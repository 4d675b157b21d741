#pragma once

#include <functional>
#include <optional>

#include "base/fd.h"

namespace augurfs {

// A name in a directory of the source.
struct Site {
  int directory;
  std::string name;
  // From the top of the source; empty if that is not known.
  std::string path;
};

// Says in the state folder that a file is between its two forms, so that what a crash leaves can be cleared
// away. No byte depends on it: there is a whole copy under one of the two names at every step. It is
// withdrawn when it goes.
class SwapNote {
 public:
  // These letters are stored.
  enum class Kind : char { freezing = 'f', thawing = 't', emptying = 'e', replacing = 'r' };

  struct Left {
    Kind kind;
    std::string path;
    // Of the file that is to have the name.
    uint64_t inode = 0;
    std::string aside;
  };

  // Where the note cannot be written, as on a full disk, there is none. The site's directory must stay open
  // while it lives.
  SwapNote(int state, Kind kind, const Site& site, const Stat& file);
  SwapNote(const SwapNote&) = delete;
  SwapNote& operator=(const SwapNote&) = delete;
  ~SwapNote();

  [[nodiscard]] bool is_written() const { return written_; }
  // A name that nothing has, for use in the file's directory.
  [[nodiscard]] std::string aside() const;
  // Something could not be cleared away: the next mount is to try again.
  void keep() { written_ = false; }

  static bool is_aside(std::string_view name);
  static bool any_left(int state);
  // Fails if a note comes from a newer release.
  static Status check_versions(int state);
  // Visits the notes that are there, and withdraws those for which `mend` succeeds. Returns how many it
  // found.
  static Result<size_t> mend_all(int state, const std::function<Status(const Left&)>& mend);

 private:
  const int state_;
  const std::string id_;
  // The site's, if that is on another filesystem.
  std::optional<int> directory_apart_;
  bool written_ = false;
};

}  // namespace augurfs
