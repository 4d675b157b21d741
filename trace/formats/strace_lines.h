#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <functional>

#include "trace/formats/scanner.h"

namespace augurfs::formats {

// A system call that has returned, or the end of a thread, which is given as a call of "exit".
struct Syscall {
  uint64_t line = 0;
  // Where it began, if other threads' lines came in between.
  uint64_t first_line = 0;
  WallTime time;
  Pid thread{};
  std::string name;
  std::vector<std::string> arguments;
  uint64_t result = 0;
  int error = 0;

  // Empty if there are not that many.
  [[nodiscard]] std::string_view argument(size_t i) const {
    return i < arguments.size() ? std::string_view(arguments[i]) : std::string_view();
  }
};

bool is_fork(std::string_view call);

// Puts whole calls together from strace's lines, whatever it was told to put before and after them.
class StraceLines {
 public:
  // Stands for the first process where strace gives no id for it.
  static constexpr Pid kFirst{1};

  // Is told of each call whose result never comes: its line, its name, and its arguments as far as they go.
  using Lost = std::function<void(uint64_t, std::string_view, std::string_view)>;

  explicit StraceLines(Lost lost) : lost_(std::move(lost)) {}

  // Gives up on the calls that are still unfinished.
  void finish();
  // Nothing if the line completes no call, or one that was interrupted and will be made again.
  Result<std::optional<Syscall>> read(std::string_view text, uint64_t number);
  // Whether some thread is within a fork, so that its child may show before it has been named.
  [[nodiscard]] bool forking() const { return forks_ > 0; }

  static bool recognises(std::string_view text);

 private:
  struct Unfinished {
    uint64_t line = 0;
    WallTime time;
    std::string text;
  };

  Result<std::optional<Syscall>> read_whole(std::string_view text, uint64_t number);
  Result<std::optional<Syscall>> complete(Pid thread, const Unfinished& call, uint64_t number);
  std::optional<Syscall> read_ending(Pid thread, std::string_view text, WallTime time, uint64_t number);
  Pid thread_of(std::optional<Pid> shown, bool resumes);
  void suspend(Pid thread, Unfinished call);
  std::optional<Unfinished> resume(Pid thread);
  void lose(const std::optional<Unfinished>& call);

  Lost lost_;
  TraceClock clock_;
  absl::flat_hash_map<Pid, Unfinished> unfinished_;
  size_t unfinished_bytes_ = 0;
  size_t forks_ = 0;
  // The start of a line that one of strace's own messages broke into.
  std::string broken_;
  bool in_summary_ = false;

  // On standard error, lines show an id only while several threads are traced.
  absl::flat_hash_set<Pid> alive_;
  bool first_is_unnamed_ = false;
  std::optional<Pid> id_of_first_;
};

}  // namespace augurfs::formats
