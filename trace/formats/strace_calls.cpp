#include "trace/formats/strace_calls.h"

#include <sys/stat.h>

#include <array>
#include <climits>

#include "base/checksum.h"
#include "base/path.h"

namespace augurfs::formats {
namespace {

// What follows `key` in a structure, up to its end. Empty if it is not there.
std::string_view member_of(std::string_view structure, std::string_view key) {
  const size_t at = structure.find(key);
  return at == std::string_view::npos ? "" : Scanner(structure.substr(at + key.size())).take_until(",}");
}

// From "S_IFREG|S_ISUID|0755".
SeenAttributes read_traced_mode(std::string_view mode) {
  constexpr auto kTypes = std::to_array<std::pair<std::string_view, uint32_t>>({{"S_IFREG", S_IFREG},
                                                                                {"S_IFDIR", S_IFDIR},
                                                                                {"S_IFLNK", S_IFLNK},
                                                                                {"S_IFCHR", S_IFCHR},
                                                                                {"S_IFBLK", S_IFBLK},
                                                                                {"S_IFIFO", S_IFIFO},
                                                                                {"S_IFSOCK", S_IFSOCK}});
  SeenAttributes seen;
  for (const auto& [name, type] : kTypes) {
    if (mode.starts_with(name)) seen.type = type;
  }
  if (const auto bits = c_number(mode.substr(mode.rfind('|') + 1))) seen.permissions = *bits & ALLPERMS;
  return seen;
}

// Either struct stat or struct statx.
SeenAttributes read_traced_stat(std::string_view structure) {
  SeenAttributes seen = read_traced_mode(member_of(structure, "_mode="));
  seen.size = c_number(member_of(structure, "_size="));
  if (seen.type == S_IFREG && c_number(member_of(structure, "_nlink=")).value_or(1) > 1) {
    const size_t device = std::min(structure.find("st_dev="), structure.size());
    seen.identity =
        hash64(member_of(structure, "_ino="), hash64(Scanner(structure.substr(device)).take_until(")")));
  }
  return seen;
}

}  // namespace

// A letter for each argument:
//   d, D  the directory of the first or second path     f  a descriptor in place of the path
//   p, P  the first or second path                      t  the text of a new symbolic link
//   o     O_ flags           a  AT_ or RENAME_ flags    h  struct open_how
//   m     a mode             n  a size                  s  struct stat
//   b     what readlink gave                            -  of no interest
struct StraceCalls::Shape {
  std::string_view name;
  Verb verb;
  std::string_view letters;
  bool follows = true;
};

struct StraceCalls::Reading {
  TracedThread& thread;
  Operation operation;
  std::string_view directory{};
  std::string_view open_flags{};
  // The call is about a pipe, a socket or a bad address.
  bool about_nothing = false;
};

const StraceCalls::Shape* StraceCalls::shape_of(std::string_view name) {
  using enum Verb;
  static constexpr auto kShapes = std::to_array<Shape>({
      {"openat", open, "dpom"},
      {"open", open, "pom"},
      {"openat2", open, "dph"},
      {"creat", open, "pm"},
      {"execve", open, "p"},
      {"execveat", open, "dp--a"},
      {"newfstatat", stat, "dpsa"},
      {"fstatat", stat, "dpsa"},
      {"statx", stat, "dpa-s"},
      {"stat", stat, "ps"},
      {"lstat", stat, "ps", false},
      {"fstat", stat, "fs"},
      {"access", stat, "p"},
      {"faccessat", stat, "dp"},
      {"faccessat2", stat, "dp-a"},
      {"statfs", stat, "p"},
      {"chdir", stat, "p"},
      {"fchdir", stat, "f"},
      {"getxattr", stat, "p"},
      {"lgetxattr", stat, "p", false},
      {"listxattr", stat, "p"},
      {"llistxattr", stat, "p", false},
      {"readlink", readlink, "pb", false},
      {"readlinkat", readlink, "dpb", false},
      {"truncate", truncate, "pn"},
      {"ftruncate", truncate, "fn"},
      {"chmod", chmod, "pm"},
      {"fchmod", chmod, "fm"},
      {"fchmodat", chmod, "dpm"},
      {"fchmodat2", chmod, "dpma"},
      {"chown", touch, "p"},
      {"lchown", touch, "p", false},
      {"fchown", touch, "f"},
      {"fchownat", touch, "dp--a"},
      {"utime", touch, "p"},
      {"utimes", touch, "p"},
      {"futimesat", touch, "dp"},
      {"utimensat", touch, "dp-a"},
      {"fsync", sync, "f"},
      {"fdatasync", sync, "f"},
      {"unlink", unlink, "p"},
      {"unlinkat", unlink, "dpa"},
      {"rmdir", rmdir, "p"},
      {"rename", rename, "pP"},
      {"renameat", rename, "dpDP"},
      {"renameat2", rename, "dpDPa"},
      {"link", link, "pP", false},
      {"linkat", link, "dpDPa", false},
      {"symlink", symlink, "tp"},
      {"symlinkat", symlink, "tdp"},
      {"mkdir", mkdir, "pm"},
      {"mkdirat", mkdir, "dpm"},
      {"mknod", mknod, "pm"},
      {"mknodat", mknod, "dpm"},
  });
  if (name.ends_with("64") || name.ends_with("32")) name.remove_suffix(2);
  const auto* const found = std::ranges::find(kShapes, name, &Shape::name);
  return found == kShapes.end() ? nullptr : found;
}

bool StraceCalls::could_open_or_change(std::string_view name, std::string_view arguments) {
  if (const Shape* const shape = shape_of(name))
    return shape->verb != Verb::stat && shape->verb != Verb::readlink && shape->verb != Verb::sync;
  if (name == "copy_file_range" || name == "fallocate") return true;
  if (!name.starts_with("write") && !name.starts_with("pwrite") && !name.starts_with("sendfile"))
    return false;
  // With -y, a pipe or socket shows as something other than a path.
  const size_t end = arguments.find_first_of("<,");
  return end == std::string_view::npos || arguments[end] == ',' || arguments.substr(end).starts_with("</");
}

void StraceCalls::locate(TracedThread& thread, const std::string& directory) {
  backlog_.learn_place(thread.surroundings->directory, directory);
  thread.surroundings->directory = directory;
}

Result<std::string> StraceCalls::resolve(TracedThread& thread, std::string_view directory,
                                         const std::string& path) {
  for (const std::string_view descriptors : {"/proc/self/fd/", "/dev/fd/"}) {
    Scanner rest(path);
    if (!rest.take(descriptors)) continue;
    if (const auto file = processes_.file_of(thread, rest.take_until("/")))
      return file->path + std::string(rest.rest());
  }
  if (path.starts_with('/')) return path;
  if (directory.empty() || directory.starts_with("AT_FDCWD"))
    return join(thread.surroundings->directory, path);
  if (const auto file = processes_.file_of(thread, directory)) return join(file->path, path);
  return fail(EBADF, "its path starts from a descriptor whose opening is not in the trace");
}

Status StraceCalls::read_argument(char letter, std::string_view argument, Reading& reading) {
  Operation& operation = reading.operation;
  const auto by_descriptor = [&](std::string_view descriptor) {
    const std::shared_ptr<TracedFile> file = processes_.file_of(reading.thread, descriptor);
    reading.about_nothing = !file;
    if (!file) return;
    operation.path = file->path;
    operation.follows = file->follows;
    if (operation.verb != Verb::open && operation.verb != Verb::link) operation.handle = file->handle;
  };
  switch (letter) {
    case 'd':
    case 'D':
      reading.directory = argument;
      if (const auto here = annotation_of(argument); here && argument.starts_with("AT_FDCWD"))
        locate(reading.thread, *here);
      break;
    case 'f': by_descriptor(argument); break;
    case 'p':
    case 'P': {
      const std::optional<std::string> path = argument == "NULL" ? "" : c_string(argument);
      if (!path) return fail(EINVAL, "its path cannot be read");
      if (path->empty()) {
        by_descriptor(reading.directory);
      } else {
        (letter == 'p' ? operation.path : operation.target) =
            TRY(resolve(reading.thread, reading.directory, *path));
      }
      // Of a descriptor's entry in /proc, this asks for the link and not for the file.
      if (operation.verb == Verb::readlink && path->starts_with("/proc/self/")) operation.path = *path;
      break;
    }
    case 't':
    case 'b': operation.target = c_string(argument).value_or(""); break;
    case 'h':
      operation.permissions = read_traced_mode(member_of(argument, "mode=")).permissions;
      [[fallthrough]];
    case 'o': read_open_flags(reading.open_flags = argument, operation); break;
    case 'a':
      if (has_flag(argument, "AT_SYMLINK_NOFOLLOW")) operation.follows = false;
      if (has_flag(argument, "AT_SYMLINK_FOLLOW")) operation.follows = true;
      if (has_flag(argument, "AT_REMOVEDIR")) operation.verb = Verb::rmdir;
      if (has_flag(argument, "RENAME_EXCHANGE")) operation.verb = Verb::exchange;
      if (has_flag(argument, "RENAME_NOREPLACE")) operation.flags |= OpenFlag::kExclusive;
      break;
    case 'm':
      operation.permissions = read_traced_mode(argument).permissions;
      if (operation.verb == Verb::mknod) operation.seen.type = read_traced_mode(argument).type;
      break;
    case 'n': operation.range.length = c_number(argument).value_or(0); break;
    case 's': operation.seen = read_traced_stat(argument); break;
    default: break;
  }
  return {};
}

void StraceCalls::open(const Syscall& call, Reading& reading) {
  Operation& operation = reading.operation;
  if (call.name == "creat") read_open_flags("O_CREAT|O_WRONLY|O_TRUNC", operation);
  if (has_flag(reading.open_flags, "O_PATH")) operation.verb = Verb::stat;
  if (call.error != 0) return processes_.emit(reading.thread, std::move(operation));

  const bool nameless = has_flag(reading.open_flags, "O_TMPFILE");
  if (operation.verb == Verb::open) operation.handle = Handle{++handles_};
  if (nameless) {
    operation.path = join(operation.path, ".nameless-" + std::to_string(handles_));
    operation.creation = Creation::certain;
    operation.wants_directory = false;
  }
  auto file = std::make_shared<TracedFile>(TracedFile{.handle = operation.handle,
                                                      .path = operation.path,
                                                      .appends = operation.has(OpenFlag::kAppend),
                                                      .follows = operation.follows,
                                                      .nameless = nameless});
  processes_.install(reading.thread, call.result,
                     {std::move(file), has_flag(reading.open_flags, "O_CLOEXEC")});
  processes_.emit(reading.thread, std::move(operation));
}

void StraceCalls::conclude(const Syscall& call, Reading& reading) {
  Operation& operation = reading.operation;
  TracedThread& thread = reading.thread;
  const bool execs = call.name.starts_with("execve");
  if (operation.permissions && operation.verb != Verb::chmod)
    *operation.permissions &= ~thread.surroundings->umask;
  if (operation.verb == Verb::open && !execs) return open(call, reading);

  if (execs) operation.access = Access::execute;
  if (call.name.ends_with("chdir")) operation.wants_directory = true;
  // The file is there, and has no such attribute.
  if (call.error == ENODATA) operation.error = 0;
  // A link that fills the buffer may have been cut short.
  if (operation.verb == Verb::readlink && c_number(call.arguments.back()) == call.result)
    operation.target.clear();
  if (execs && call.error == 0 && thread.actor.exe.empty()) thread.actor.exe = tidy_path(operation.path);
  processes_.emit(thread, operation);
  if (call.error != 0) return;
  if (execs) processes_.exec(thread, operation.path);
  if (operation.verb == Verb::rename) processes_.rename(thread, operation.path, operation.target);
  if (call.name.ends_with("chdir")) thread.surroundings->directory = tidy_path(operation.path);
}

void StraceCalls::transfer(TracedThread& thread, Verb verb, std::string_view descriptor,
                           std::string_view offset, uint64_t length) {
  const std::shared_ptr<TracedFile> file = processes_.file_of(thread, descriptor);
  if (!file) return;
  // Some calls take the offset by its address, which shows in brackets.
  const std::optional<uint64_t> given = c_number(offset.substr(offset.starts_with('[') ? 1 : 0));
  processes_.emit(thread, {.verb = verb,
                           .path = file->path,
                           .handle = file->handle,
                           .flags = file->appends ? OpenFlag::kAppend : 0,
                           .range = {given.value_or(file->offset), length}});
  if (!given) file->offset = std::min(file->offset + length, Operation::kLargestSize);
}

void StraceCalls::list(TracedThread& thread, TracedFile& directory, std::string_view entries) {
  // However many calls it took, the directory is read once.
  if (!std::exchange(directory.listed, true))
    processes_.emit(thread, {.verb = Verb::list, .path = directory.path, .handle = directory.handle});
  // With -v, the names are shown.
  constexpr std::string_view kName = "d_name=";
  for (size_t at = entries.find(kName); at != std::string_view::npos; at = entries.find(kName)) {
    const bool is_directory = entries.substr(0, at).find("DT_DIR") != std::string_view::npos;
    entries.remove_prefix(at + kName.size());
    const std::optional<std::string> name = c_string(entries.substr(0, entries.find("\"}") + 1));
    if (!name || name == "." || name == "..") continue;
    processes_.emit(thread, {.verb = Verb::note,
                             .path = join(directory.path, *name),
                             .follows = false,
                             .seen = {.type = is_directory ? S_IFDIR : 0U}});
  }
}

bool StraceCalls::take_transfer(TracedThread& thread, const Syscall& call) {
  const std::string& name = call.name;
  const auto argument = [&](size_t i) { return call.argument(i); };
  const bool positioned = name.starts_with("pread") || name.starts_with("pwrite");
  if (positioned || name == "read" || name == "readv" || name == "write" || name == "writev") {
    const Verb verb = name.find("read") == std::string::npos ? Verb::write : Verb::read;
    transfer(thread, verb, argument(0), positioned ? argument(3) : "", call.result);
  } else if (name == "copy_file_range" || name == "splice") {
    transfer(thread, Verb::read, argument(0), argument(1), call.result);
    transfer(thread, Verb::write, argument(2), argument(3), call.result);
  } else if (name.starts_with("sendfile")) {
    transfer(thread, Verb::read, argument(1), argument(2), call.result);
    transfer(thread, Verb::write, argument(0), "", call.result);
  } else if (name.starts_with("mmap")) {
    // The loader maps a whole library, and then its segments over that.
    const auto file = has_flag(argument(3), "MAP_FIXED") ? nullptr : processes_.file_of(thread, argument(4));
    if (!file) return true;
    const bool writes = has_flag(argument(2), "PROT_WRITE") && has_flag(argument(3), "MAP_SHARED");
    processes_.emit(thread, {.verb = writes ? Verb::write : Verb::read,
                             .path = file->path,
                             .handle = file->handle,
                             .range = {c_number(argument(5)).value_or(0), c_number(argument(1)).value_or(0)},
                             .at_most = true});
  } else if (name == "lseek" || name == "_llseek" || name.starts_with("getdents") || name == "fallocate") {
    const std::shared_ptr<TracedFile> file = processes_.file_of(thread, argument(0));
    if (!file) return true;
    if (name == "lseek") file->offset = call.result;
    if (name == "_llseek" && argument(2).starts_with('['))
      file->offset = c_number(argument(2).substr(1)).value_or(0);
    if (name.starts_with("getdents")) list(thread, *file, argument(1));
    // All that matters of it here is that the file reaches this far.
    const uint64_t end = c_number(argument(2)).value_or(0) + c_number(argument(3)).value_or(0);
    if (name == "fallocate" && argument(1) == "0" && end > 0)
      transfer(thread, Verb::write, argument(0), std::to_string(end - 1), 1);
  } else {
    return false;
  }
  return true;
}

Status StraceCalls::take(const Syscall& call) {
  if (processes_.follow(call)) return {};
  TracedThread& thread = processes_.enter(call);
  if (call.error == 0) {
    if (take_transfer(thread, call)) return {};
    if (call.name == "umask")
      thread.surroundings->umask = static_cast<uint32_t>(c_number(call.argument(0)).value_or(0));
    if (call.name == "getcwd") {
      const std::optional<std::string> here = c_string(call.argument(0));
      if (here && here->starts_with('/') && here->size() < PATH_MAX) locate(thread, *here);
    }
  }
  const Shape* const shape = shape_of(call.name);
  if (shape == nullptr || call.error == EFAULT || call.error == EBADF || call.error == ENAMETOOLONG)
    return {};

  Reading reading{thread, {.verb = shape->verb, .error = call.error, .follows = shape->follows}};
  for (size_t i = 0; i < shape->letters.size() && !reading.about_nothing; ++i)
    TRY(read_argument(shape->letters[i], call.argument(i), reading));
  if (reading.about_nothing) return {};
  if (reading.operation.path.size() >= PATH_MAX || reading.operation.target.size() >= PATH_MAX)
    return fail(ENAMETOOLONG, "its whole path is longer than 4095 bytes");
  conclude(call, reading);
  return {};
}

void StraceCalls::finish() {
  processes_.finish();
  backlog_.finish();
}

}  // namespace augurfs::formats
