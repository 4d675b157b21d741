#pragma once

// What a trace records of one call: more than an Event keeps, and enough to make the call again.

#include <functional>
#include <optional>
#include <string>

#include "trace/event.h"

namespace augurfs {

enum class Verb : uint8_t {
  open,
  close,
  read,
  write,
  list,
  sync,
  stat,
  readlink,
  truncate,
  chmod,
  touch,  // Any other change of attributes.
  unlink,
  rmdir,
  rename,
  exchange,
  link,
  symlink,
  mkdir,
  mknod,
  note,  // No call: a listing showed that the path exists.
};

// An open file, through whichever descriptors and processes it is used. Numbers are not reused.
enum class Handle : uint64_t { none = 0 };

enum class Creation : uint8_t {
  never,
  // O_CREAT, which does not tell whether the file was there.
  if_absent,
  certain,
};

struct Actor {
  Pid pid{};
  Pid thread{};
  // 0 if it is not known.
  Pid ppid{};
  std::optional<Uid> uid{};
  uint32_t gid = 0;
  std::string exe{};

  bool operator==(const Actor&) const = default;
};

// What a call found out about its file.
struct SeenAttributes {
  // S_IFREG and the like, or 0.
  uint32_t type = 0;
  std::optional<uint32_t> permissions{};
  std::optional<uint64_t> size{};
  // The same for all names of a file that has several; otherwise 0.
  uint64_t identity = 0;
};

struct Operation {
  // Sizes and offsets are cut to this, so that their sums fit an off_t.
  static constexpr uint64_t kLargestSize = uint64_t{1} << 60U;

  WallTime time{};
  Actor actor{};
  Verb verb = Verb::open;
  // As the program wrote it, after its working directory. Relative only if that is not known.
  std::string path{};
  // The second path, or the text of a symbolic link.
  std::string target{};
  // The errno that it failed with.
  int error = 0;
  // An open without one stands for all the use of the file, and other calls without one go by the path.
  Handle handle = Handle::none;
  Access access = Access::read;
  // Of OpenFlag. kExclusive also marks a rename that must not replace.
  uint32_t flags = 0;
  Creation creation = Creation::never;
  // Whether a symbolic link at the end of the path is followed.
  bool follows = true;
  bool wants_directory = false;
  // To create or to change to, after the umask.
  std::optional<uint32_t> permissions{};
  // The bytes that were moved. Of a truncate, the length is the new size.
  Range range{};
  // A mapping, or a read of unknown outcome: it stops at the end of the file.
  bool at_most = false;
  // It tells more of an earlier open of the path by this process, as the history's reads and closes do.
  bool in_hindsight = false;
  SeenAttributes seen{};

  [[nodiscard]] bool has(uint32_t flag) const { return (flags & flag) != 0; }
  [[nodiscard]] bool opens_to_write() const {
    return access == Access::write || access == Access::read_write;
  }
};

// Returns whether to go on.
using OperationVisitor = std::function<bool(const Operation&)>;

std::string_view name_of(Verb verb);

inline bool has_second_path(Verb verb) {
  return verb == Verb::rename || verb == Verb::exchange || verb == Verb::link;
}

// Without ".", empty names and each name before a "..". It does not climb above a leading slash.
std::string tidy_path(std::string_view path);

}  // namespace augurfs
