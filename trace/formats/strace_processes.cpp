#include "trace/formats/strace_processes.h"

#include <climits>

#include "base/path.h"

namespace augurfs::formats {
namespace {

// Exits and closes may have been filtered out of the trace.
constexpr size_t kMostTracedThreads = 2048;
constexpr size_t kMostTracedDescriptors = 16384;
// A child gets no more than this many of its parent's.
constexpr size_t kMostInherited = 256;

bool every_descriptor(TracedThread::Descriptor& /*descriptor*/) { return true; }

}  // namespace

std::optional<std::string> annotation_of(std::string_view argument) {
  Scanner scanner(argument);
  scanner.take_until("<");
  if (!scanner.take("<")) return std::nullopt;
  std::string path = unescaped(scanner.take_until("<>"));
  const bool usable = path.starts_with('/') && path.size() < PATH_MAX && path.find('\0') == std::string::npos;
  if (!usable || path.ends_with(" (deleted)") || scanner.rest() != ">") return std::nullopt;
  return path;
}

void StraceProcesses::make_room() {
  if (threads_.size() < kMostTracedThreads) return;
  end(std::ranges::min_element(threads_, {}, [](const auto& each) { return each.second.last_line; })->first);
}

TracedThread& StraceProcesses::enter(const Syscall& call) {
  time_ = call.time;
  first_line_ = call.first_line;
  line_ = call.line;
  if (!knows(call.thread)) {
    make_room();
    TracedThread fresh{.actor = {.pid = call.thread, .thread = call.thread}};
    if (const auto last = threads_.find(last_caller_); last != threads_.end()) {
      *fresh.surroundings = *last->second.surroundings;
      fresh.actor.exe = last->second.actor.exe;
    }
    threads_[call.thread] = std::move(fresh);
  }
  last_caller_ = call.thread;
  TracedThread& thread = threads_[call.thread];
  thread.last_line = call.line;
  return thread;
}

void StraceProcesses::emit(const TracedThread& thread, Operation operation) {
  operation.time = time_;
  operation.actor = thread.actor;
  backlog_.add(std::move(operation), first_line_, line_);
}

void StraceProcesses::drop(TracedThread& thread, TracedThread::Descriptor descriptor) {
  const std::shared_ptr<TracedFile> file = std::move(descriptor.file);
  if (file.use_count() != 1 || file->handle == Handle::none) return;
  emit(thread, {.verb = Verb::close, .path = file->path, .handle = file->handle});
  if (file->nameless) emit(thread, {.verb = Verb::unlink, .path = file->path});
}

void StraceProcesses::install(TracedThread& thread, uint64_t number, TracedThread::Descriptor descriptor) {
  TracedThread::Descriptors& table = *thread.descriptors;
  if (auto old = table.extract(number)) drop(thread, std::move(old.mapped()));
  if (table.size() >= kMostTracedDescriptors) drop(thread, std::move(table.extract(table.begin()).mapped()));
  if (descriptor.file) table[number] = std::move(descriptor);
}

void StraceProcesses::close_some(TracedThread& thread, uint64_t first, uint64_t last,
                                 const std::function<bool(TracedThread::Descriptor&)>& chosen) {
  TracedThread::Descriptors& table = *thread.descriptors;
  for (auto each = table.lower_bound(first); each != table.end() && each->first <= last;) {
    const auto current = each++;
    if (chosen(current->second)) drop(thread, std::move(table.extract(current).mapped()));
  }
}

std::shared_ptr<TracedFile> StraceProcesses::file_of(TracedThread& thread, std::string_view argument) {
  const std::optional<uint64_t> number = c_number(argument);
  if (!number) return nullptr;
  if (const auto known = thread.descriptors->find(*number); known != thread.descriptors->end())
    return known->second.file;
  std::optional<std::string> path = annotation_of(argument);
  if (!path || path->starts_with("/dev/") || path->starts_with("/memfd:")) return nullptr;
  auto file = std::make_shared<TracedFile>(TracedFile{.path = std::move(*path)});
  install(thread, *number, {file});
  return file;
}

void StraceProcesses::fork(const Syscall& call) {
  const Pid id{static_cast<uint32_t>(call.result)};
  if (id == call.thread || id == Pid{}) return;
  TracedThread child = threads_[call.thread];
  const auto shares = [&](std::string_view flag) {
    return std::ranges::any_of(call.arguments,
                               [&](const std::string& argument) { return has_flag(argument, flag); });
  };
  if (!shares("CLONE_FILES")) {
    const TracedThread::Descriptors& table = *child.descriptors;
    const auto count = static_cast<ptrdiff_t>(std::min(table.size(), kMostInherited));
    child.descriptors =
        std::make_shared<TracedThread::Descriptors>(table.begin(), std::next(table.begin(), count));
  }
  if (!shares("CLONE_FS"))
    child.surroundings = std::make_shared<TracedThread::Surroundings>(*child.surroundings);
  child.actor.thread = id;
  if (!shares("CLONE_THREAD")) child.actor.ppid = std::exchange(child.actor.pid, id);
  end(id);
  make_room();
  threads_[id] = std::move(child);
}

void StraceProcesses::exec(TracedThread& thread, const std::string& program) {
  thread.actor.exe = tidy_path(backlog_.spelled(program));
  close_some(thread, 0, UINT64_MAX, [](const TracedThread::Descriptor& each) { return each.closes_on_exec; });
}

void StraceProcesses::end(Pid thread) {
  auto ended = threads_.extract(thread);
  if (ended && ended.mapped().descriptors.use_count() == 1)
    close_some(ended.mapped(), 0, UINT64_MAX, every_descriptor);
}

void StraceProcesses::finish() {
  while (!threads_.empty()) end(threads_.begin()->first);
}

void StraceProcesses::rename(TracedThread& thread, const std::string& from, const std::string& to) {
  const std::string old_path = tidy_path(backlog_.spelled(from));
  const auto move = [&](std::string& path) {
    if (path.find(base_name(old_path)) == std::string::npos) return;
    const std::string tidy = tidy_path(backlog_.spelled(path));
    if (const auto below = relative_to(old_path, tidy); below && to.size() + below->size() < PATH_MAX)
      path = join(to, *below);
  };
  for (auto& [id, each] : threads_) move(each.surroundings->directory);
  for (auto& [number, descriptor] : *thread.descriptors) move(descriptor.file->path);
}

bool StraceProcesses::follow_descriptors(TracedThread& thread, const Syscall& call) {
  const std::string& name = call.name;
  const uint64_t first = c_number(call.argument(0)).value_or(UINT64_MAX);
  const std::string_view command = name == "ioctl" || name.starts_with("fcntl") ? call.argument(1) : "";
  const auto mark = [&](uint64_t last, bool closes) {
    close_some(thread, first, last, [&](TracedThread::Descriptor& each) {
      each.closes_on_exec = closes;
      return false;
    });
  };
  if (name == "close") {
    install(thread, first, {});
  } else if (name == "close_range") {
    const uint64_t last = c_number(call.argument(1)).value_or(UINT64_MAX);
    if (has_flag(call.argument(2), "CLOSE_RANGE_CLOEXEC")) {
      mark(last, true);
    } else {
      close_some(thread, first, last, every_descriptor);
    }
  } else if (name == "dup" || name == "dup2" || name == "dup3" || command.starts_with("F_DUPFD")) {
    const bool closes = command == "F_DUPFD_CLOEXEC" || has_flag(call.argument(2), "O_CLOEXEC");
    if (call.result != first) install(thread, call.result, {file_of(thread, call.argument(0)), closes});
  } else if (command == "F_SETFD" || command == "FIOCLEX" || command == "FIONCLEX") {
    mark(first, command == "FIOCLEX" || has_flag(call.argument(2), "FD_CLOEXEC"));
  } else {
    return false;
  }
  return true;
}

bool StraceProcesses::follow_user(TracedThread& thread, const Syscall& call) {
  std::string_view name = call.name;
  if (name.ends_with("32")) name.remove_suffix(2);
  const std::optional<uint32_t> id = Scanner(call.argument(name.starts_with("setre") ? 1 : 0)).take_id();
  if (name == "getuid" || name == "geteuid") {
    if (!thread.actor.uid) backlog_.learn_user(Uid{static_cast<uint32_t>(call.result)});
  } else if (name == "setuid" || name == "setreuid" || name == "setresuid") {
    if (id) thread.actor.uid = Uid{*id};
  } else if (name == "setgid" || name == "setregid" || name == "setresgid") {
    if (id) thread.actor.gid = *id;
  } else {
    return false;
  }
  return true;
}

bool StraceProcesses::follow(const Syscall& call) {
  if (call.name == "exit" || call.name == "exit_group") {
    if (!knows(call.thread)) return true;
    const Pid process = enter(call).actor.pid;
    end(call.thread);
    for (auto each = threads_.begin(); call.name == "exit_group" && each != threads_.end();) {
      const auto current = each++;
      if (current->second.actor.pid == process) end(current->first);
    }
    return true;
  }
  TracedThread& thread = enter(call);
  if (call.error != 0) return false;
  if (!is_fork(call.name)) return follow_descriptors(thread, call) || follow_user(thread, call);
  fork(call);
  return true;
}

}  // namespace augurfs::formats
