#pragma once

#include <string>

#include "base/fd.h"

namespace augurfs {

inline constexpr std::string_view kDefaultStateName = ".augurfs";

// The folder that holds the history and the model, locked against a second daemon.
class StateFolder {
 public:
  // Makes the folder if need be. Refuses one that is a symbolic link or someone else's.
  static Result<StateFolder> open(const std::string& path);

  [[nodiscard]] int fd() const { return fd_.get(); }
  [[nodiscard]] const std::string& path() const { return path_; }
  // After a mount that failed: removes the folder if this mount made it.
  void undo() const;

 private:
  std::string path_;
  Fd fd_;
  bool made_ = false;
};

}  // namespace augurfs
