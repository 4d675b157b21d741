#pragma once

#include <map>
#include <memory>

#include "trace/formats/strace_backlog.h"
#include "trace/formats/strace_lines.h"

namespace augurfs::formats {

// What the kernel calls an open file description.
struct TracedFile {
  // None for one that was opened with O_PATH, or before the trace began.
  Handle handle = Handle::none;
  std::string path;
  uint64_t offset = 0;
  bool appends = false;
  bool listed = false;
  // With O_PATH, it may be a symbolic link itself.
  bool follows = true;
  // Made with O_TMPFILE: it is given a name, which goes when it is closed.
  bool nameless = false;
};

struct TracedThread {
  struct Descriptor {
    std::shared_ptr<TracedFile> file;
    bool closes_on_exec = false;
  };
  using Descriptors = std::map<uint64_t, Descriptor>;
  struct Surroundings {
    // Relative to where the trace began, until it is known better.
    std::string directory;
    uint32_t umask = 022;
  };

  Actor actor;
  std::shared_ptr<Descriptors> descriptors = std::make_shared<Descriptors>();
  std::shared_ptr<Surroundings> surroundings = std::make_shared<Surroundings>();
  uint64_t last_line = 0;
};

// The traced threads, with what they inherit and share. A file is closed when its last descriptor is.
class StraceProcesses {
 public:
  explicit StraceProcesses(StraceBacklog& backlog) : backlog_(backlog) {}

  [[nodiscard]] bool knows(Pid thread) const { return threads_.contains(thread); }
  // The caller. If its fork was not traced, it is taken to start where the last caller stood.
  TracedThread& enter(const Syscall& call);
  // Follows a call that forks, ends a thread, or changes descriptors or the user. False for any other.
  bool follow(const Syscall& call);
  void finish();

  // These are about the call last entered.
  void emit(const TracedThread& thread, Operation operation);
  void install(TracedThread& thread, uint64_t number, TracedThread::Descriptor descriptor);
  void exec(TracedThread& thread, const std::string& program);
  // Moves every working directory under `from`, and the files of this thread.
  void rename(TracedThread& thread, const std::string& from, const std::string& to);
  // Null unless the argument is a descriptor of a known file.
  std::shared_ptr<TracedFile> file_of(TracedThread& thread, std::string_view argument);

 private:
  void fork(const Syscall& call);
  void end(Pid thread);
  void make_room();
  void drop(TracedThread& thread, TracedThread::Descriptor descriptor);
  // Closes those from `first` to `last` for which `chosen`, which may change them, returns true.
  void close_some(TracedThread& thread, uint64_t first, uint64_t last,
                  const std::function<bool(TracedThread::Descriptor&)>& chosen);
  bool follow_descriptors(TracedThread& thread, const Syscall& call);
  bool follow_user(TracedThread& thread, const Syscall& call);

  StraceBacklog& backlog_;
  std::map<Pid, TracedThread> threads_;
  Pid last_caller_{};
  WallTime time_;
  uint64_t first_line_ = 0;
  uint64_t line_ = 0;
};

// The path that -y shows after a descriptor.
std::optional<std::string> annotation_of(std::string_view argument);

}  // namespace augurfs::formats
