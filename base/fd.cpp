#include "base/fd.h"

#include <linux/openat2.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <climits>
#include <cstdio>

namespace augurfs {
namespace {

Result<Fd> open_stepwise(int directory, std::string_view path, int flags) {
  Fd step;
  for (size_t slash = path.find('/'); slash != std::string_view::npos; slash = path.find('/')) {
    step = TRY(open_at(directory, std::string(path.substr(0, slash)), O_PATH | O_DIRECTORY | O_NOFOLLOW));
    directory = step.get();
    path.remove_prefix(slash + 1);
  }
  return open_at(directory, std::string(path), flags | O_NOFOLLOW);
}

}  // namespace

Fd::~Fd() {
  if (fd_ < 0) return;
  const int saved = errno;
  close(fd_);
  errno = saved;
}

Result<Fd> own(long returned) {
  if (returned < 0) return fail_errno();
  return Fd(static_cast<int>(returned));
}

Result<Fd> open_at(int directory, const std::string& path, int flags, mode_t mode) {
  return own(TEMP_FAILURE_RETRY(openat(directory, path.c_str(), flags | O_CLOEXEC, mode)));
}

Result<Fd> open_beneath(int directory, const std::string& path, int flags) {
  if (path.empty()) return (flags & O_PATH) != 0 ? duplicate(directory) : reopen(directory, flags);
  if (path.size() < PATH_MAX) {
    open_how how{};
    how.flags = static_cast<unsigned>(flags | O_NOFOLLOW | O_CLOEXEC);
    how.resolve = RESOLVE_NO_SYMLINKS | RESOLVE_BENEATH;
    const long fd = syscall(SYS_openat2, directory, path.c_str(), &how, sizeof how);
    // Old kernels lack openat2, and some sandboxes forbid it.
    if (fd >= 0 || (errno != ENOSYS && errno != EPERM)) return own(fd);
  }
  return open_stepwise(directory, path, flags);
}

std::string proc_path(int fd) { return "/proc/self/fd/" + std::to_string(fd); }

Result<Fd> reopen(int fd, int flags) { return open_at(AT_FDCWD, proc_path(fd), flags & ~O_NOFOLLOW); }

Result<Fd> reopen_quietly(int fd) {
  constexpr int kFlags = O_RDONLY | O_NONBLOCK | O_NOCTTY;
  auto quiet = reopen(fd, kFlags | O_NOATIME);
  if (!quiet && quiet.error().code == EPERM) return reopen(fd, kFlags);
  return quiet;
}

Result<Fd> duplicate(int fd) { return own(fcntl(fd, F_DUPFD_CLOEXEC, 0)); }

Result<Fd> open_directory_quietly(int directory, const std::string& path) {
  return reopen_quietly(TRY(open_beneath(directory, path, O_PATH | O_DIRECTORY)).get());
}

Result<Stat> stat_beneath(int directory, const std::string& path) {
  return stat_of(TRY(open_beneath(directory, path, O_PATH)).get());
}

Result<Stat> stat_of(int fd) {
  Stat st;
  TRY(check(fstat(fd, &st)));
  return st;
}

Result<Stat> stat_at(int directory, const std::string& name) {
  Stat st;
  TRY(check(fstatat(directory, name.c_str(), &st, AT_SYMLINK_NOFOLLOW)));
  return st;
}

Result<std::string> read_link(int directory, const std::string& name) {
  std::array<char, PATH_MAX> target;
  const ssize_t length = readlinkat(directory, name.c_str(), target.data(), target.size());
  TRY(check(length));
  return std::string(target.data(), static_cast<size_t>(length));
}

Result<size_t> read_at(int fd, std::span<char> buffer, uint64_t offset) {
  size_t done = 0;
  while (done < buffer.size()) {
    const ssize_t n =
        TEMP_FAILURE_RETRY(pread(fd, &buffer[done], buffer.size() - done, static_cast<off_t>(offset + done)));
    TRY(check(n));
    if (n == 0) break;
    done += static_cast<size_t>(n);
  }
  return done;
}

Result<std::string> read_file(int directory, const std::string& path, size_t limit) {
  const Fd fd = TRY(open_at(directory, path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK));
  const auto size = static_cast<size_t>(TRY(stat_of(fd.get())).st_size);
  if (size > limit) return fail(EFBIG);
  // Files in /proc have no size until they are read.
  std::string bytes(size + 4096, '\0');
  size_t done = 0;
  while (true) {
    done += TRY(read_at(fd.get(), std::span(bytes).subspan(done), done));
    if (done > limit) return fail(EFBIG);
    if (done < bytes.size()) break;
    bytes.resize(2 * bytes.size());
  }
  bytes.resize(done);
  return bytes;
}

Status write_all(int fd, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t n = TEMP_FAILURE_RETRY(write(fd, bytes.data(), bytes.size()));
    TRY(check(n));
    bytes.remove_prefix(static_cast<size_t>(n));
  }
  return {};
}

Status write_at(int fd, std::string_view bytes, uint64_t offset) {
  while (!bytes.empty()) {
    const ssize_t n = TEMP_FAILURE_RETRY(pwrite(fd, bytes.data(), bytes.size(), static_cast<off_t>(offset)));
    TRY(check(n));
    bytes.remove_prefix(static_cast<size_t>(n));
    offset += static_cast<uint64_t>(n);
  }
  return {};
}

Status replace_file(int directory, const std::string& name, std::string_view bytes) {
  const std::string aside = name + ".new";
  const auto write_and_swap = [&]() -> Status {
    const Fd fd = TRY(open_at(directory, aside, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW, 0600));
    TRY(write_all(fd.get(), bytes));
    TRY(check(fdatasync(fd.get())));
    return check(renameat(directory, aside.c_str(), directory, name.c_str()));
  };
  Status status = write_and_swap();
  if (!status) unlinkat(directory, aside.c_str(), 0);
  return status;
}

}  // namespace augurfs
