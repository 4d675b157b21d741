#pragma once

#include <deque>

#include "trace/formats/readers.h"

namespace augurfs::formats {

// Holds strace's operations back for a while, since later lines tell what the earlier ones meant: where the
// trace began and as whom, and in what order calls that overlapped took effect.
class StraceBacklog {
 public:
  explicit StraceBacklog(Output& output) : output_(output) {}

  // The call began on `first_line` and returned on `line`. A relative path is from where the trace began.
  void add(Operation operation, uint64_t first_line, uint64_t line);
  void finish();

  // `relative`, from where the trace began, has turned out to be `absolute`.
  void learn_place(const std::string& relative, const std::string& absolute);
  void learn_user(Uid uid);
  // The one spelling of a path, as far as is known by now.
  [[nodiscard]] std::string spelled(const std::string& path) const;

 private:
  struct Held {
    Operation operation;
    uint64_t line;
  };

  [[nodiscard]] size_t place_of(const Operation& operation, const std::string& path,
                                uint64_t first_line) const;
  void release();

  Output& output_;
  std::deque<Held> held_;
  size_t held_bytes_ = 0;
  std::string start_;
  std::optional<Uid> user_;
  // Relative paths went out before the start was known, so all that lies under it has to stay relative.
  bool stays_relative_ = false;
};

}  // namespace augurfs::formats
