#pragma once

#include <string>

#include "base/fd.h"

namespace augurfs {

inline constexpr std::string_view kDefaultStateName = ".augurfs";

// Makes the path absolute, and resolves the symbolic links above its last name that no other user can have
// put there. Any link that is left makes StateFolder::open() refuse it.
std::string resolve_state_path(const std::string& path);

// The folder that holds the history and the model, locked against a second daemon.
class StateFolder {
 public:
  // Makes the folder and its parents if need be. Refuses one that is a symbolic link, or that someone else
  // may have put there or put something into. Use it only by its descriptor afterwards: whoever owns a
  // directory above it can replace it. Where the disk is full or read-only, a folder stands in that stays
  // empty.
  static Result<StateFolder> open(const std::string& path);

  [[nodiscard]] int fd() const { return fd_.get(); }
  [[nodiscard]] const std::string& path() const { return path_; }
  // Has the beginnings of its files read in one pass of the disk, instead of one by one as they are loaded.
  void read_ahead() const;
  // After a mount that failed: removes the folder if this mount made it.
  void undo() const;

 private:
  Status take();

  std::string path_;
  Fd fd_;
  // Only if this mount made the folder.
  Fd made_in_;
};

}  // namespace augurfs
