#pragma once

#include "trace/formats/strace_processes.h"

namespace augurfs::formats {

// Turns system calls into operations.
class StraceCalls {
 public:
  explicit StraceCalls(Output& output) : backlog_(output) {}

  [[nodiscard]] bool knows(Pid thread) const { return processes_.knows(thread); }
  // Passes over calls that are not about files. Fails if one is, and its file cannot be told.
  Status take(const Syscall& call);
  void finish();

  // Whether a call that began with these arguments could have opened or changed a file.
  static bool could_open_or_change(std::string_view name, std::string_view arguments);

 private:
  struct Shape;
  struct Reading;

  static const Shape* shape_of(std::string_view name);
  Status read_argument(char letter, std::string_view argument, Reading& reading);
  Result<std::string> resolve(TracedThread& thread, std::string_view directory, const std::string& path);
  void locate(TracedThread& thread, const std::string& directory);
  void open(const Syscall& call, Reading& reading);
  void conclude(const Syscall& call, Reading& reading);
  bool take_transfer(TracedThread& thread, const Syscall& call);
  void transfer(TracedThread& thread, Verb verb, std::string_view descriptor, std::string_view offset,
                uint64_t length);
  void list(TracedThread& thread, TracedFile& directory, std::string_view entries);

  StraceBacklog backlog_;
  StraceProcesses processes_{backlog_};
  uint64_t handles_ = 0;
};

}  // namespace augurfs::formats
