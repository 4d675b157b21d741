#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/units.h"

namespace augurfs {

enum class Pid : uint32_t {};
enum class Uid : uint32_t {};

// These numbers are stored: add to the end.
enum class Op : uint8_t {
  open,
  create,
  close,
  lookup,
  missing,  // A lookup that found nothing.
  list,
  read,  // A part of a large file that was read while it was open.
  unlink,
  rename,
  exchange,
  mkdir,
  rmdir,
  link,
  symlink,
  mknod,
  truncate,
  chmod,
  sync,
};
inline constexpr Op kLastOp = Op::sync;

enum class Access : uint8_t { read, write, read_write, execute };

// The open flags that tell something about a file's use, in bits that are the same on every machine.
struct OpenFlag {
  static constexpr uint32_t kAppend = 1;
  static constexpr uint32_t kExclusive = 2;
  static constexpr uint32_t kTruncate = 4;
  static constexpr uint32_t kSync = 8;
  // Of a close: the kernel kept pages from before the open, so `bytes_read` may lack some reads.
  static constexpr uint32_t kCached = 16;
};

// One thing that a process did. docs/history.md says which fields each op fills.
struct Event {
  WallTime time{};
  Pid pid{};
  // 0 if it is not known.
  Pid ppid{};
  Uid uid{};
  uint32_t gid = 0;
  std::string exe{};
  Op op = Op::open;
  std::string path{};
  std::string target{};
  Access access = Access::read;
  uint32_t flags = 0;
  uint32_t mode = 0;
  uint64_t size = 0;
  uint64_t offset = 0;
  uint64_t bytes_read = 0;
  uint64_t bytes_written = 0;
  // The process had to wait for the source's device. A hint for the prefetcher, and not stored.
  bool waited = false;

  bool operator==(const Event&) const = default;
};

std::string_view name_of(Op op);
std::string_view name_of(Access access);

// A read of nothing only carries `waited`, and is no part of the history.
inline bool is_hint(const Event& event) { return event.op == Op::read && event.bytes_read == 0; }
inline bool has_access(Op op) { return op == Op::open || op == Op::create || op == Op::close; }
// Whether `target` is a second path in the same tree.
inline bool has_second_path(Op op) { return op == Op::rename || op == Op::exchange || op == Op::link; }

}  // namespace augurfs
