#include "fs/supervisor/repeats.h"

#include <fcntl.h>
#include <linux/fuse.h>

namespace augurfs {
namespace {

// FUSE_UNIQUE_RESEND, which older headers lack.
constexpr uint64_t kResent = uint64_t{1} << 63U;

template <typename Arguments>
const Arguments& arguments_of(const fuse_in_header& request) {
  return *reinterpret_cast<const Arguments*>(&request + 1);
}

}  // namespace

Repeat repeat_of(const fuse_in_header& request) {
  if ((request.unique & kResent) == 0) return Repeat::none;
  const auto unsafe_with = [](uint32_t flags) { return flags != 0 ? Repeat::unsafe : Repeat::harmless; };
  switch (request.opcode) {
    case FUSE_LOOKUP:
    case FUSE_RELEASE:
    case FUSE_RELEASEDIR: return Repeat::needed;
    case FUSE_WRITE:
      if ((arguments_of<fuse_write_in>(request).write_flags & FUSE_WRITE_CACHE) != 0) return Repeat::needed;
      return unsafe_with(arguments_of<fuse_write_in>(request).flags & O_APPEND);
    case FUSE_CREATE: return unsafe_with(arguments_of<fuse_create_in>(request).flags & O_EXCL);
    case FUSE_SETXATTR: return unsafe_with(arguments_of<fuse_setxattr_in>(request).flags);
    case FUSE_MKNOD:
    case FUSE_MKDIR:
    case FUSE_SYMLINK:
    case FUSE_LINK:
    case FUSE_UNLINK:
    case FUSE_RMDIR:
    case FUSE_RENAME:
    case FUSE_RENAME2:
    case FUSE_REMOVEXATTR: return Repeat::unsafe;
    default: return Repeat::harmless;
  }
}

}  // namespace augurfs
