#pragma once

#include <fcntl.h>
#include <sys/stat.h>

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/result.h"

namespace augurfs {

using Stat = struct stat;

// Owns a file descriptor.
class Fd {
 public:
  Fd() = default;
  explicit Fd(int fd) : fd_(fd) {}
  Fd(Fd&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  Fd& operator=(Fd&& other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~Fd();

  [[nodiscard]] int get() const { return fd_; }
  // To whoever closes it instead.
  int release() { return std::exchange(fd_, -1); }
  explicit operator bool() const { return fd_ >= 0; }

 private:
  int fd_ = -1;
};

// Takes what a system call that makes a descriptor returned.
Result<Fd> own(long returned);

// Every descriptor opened here is close-on-exec.
Result<Fd> open_at(int directory, const std::string& path, int flags, mode_t mode = 0);

// Opens a relative path of any length without following a symbolic link anywhere in it, so that it can
// neither leave `directory` nor enter our own mount. The empty path is `directory` itself.
Result<Fd> open_beneath(int directory, const std::string& path, int flags);

// A path that names the open file itself, for the calls that refuse an O_PATH descriptor.
std::string proc_path(int fd);
Result<Fd> reopen(int fd, int flags);
// For background reading: never blocks on a FIFO, and keeps the access time where the kernel allows.
Result<Fd> reopen_quietly(int fd);
Result<Fd> duplicate(int fd);
Result<Fd> open_directory_quietly(int directory, const std::string& path);

// Whether a path failed because there is nothing at it now.
inline bool leads_nowhere(const Error& error) {
  return error.code == ENOENT || error.code == ENOTDIR || error.code == ELOOP;
}

Result<Stat> stat_beneath(int directory, const std::string& path);
Result<Stat> stat_of(int fd);
Result<Stat> stat_at(int directory, const std::string& name);
Result<std::string> read_link(int directory, const std::string& name);

// Fills `buffer` unless the file ends first.
Result<size_t> read_at(int fd, std::span<char> buffer, uint64_t offset);
Result<std::string> read_file(int directory, const std::string& path, size_t limit);
Status write_all(int fd, std::string_view bytes);
Status write_at(int fd, std::string_view bytes, uint64_t offset);

// After a crash the name holds the old bytes or the new, whole. The file is its owner's alone.
Status replace_file(int directory, const std::string& name, std::string_view bytes);

}  // namespace augurfs
