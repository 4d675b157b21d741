#include "fs/kernel.h"

#include <fuse_lowlevel.h>

namespace augurfs {
namespace {

fuse_ino_t raw(NodeId node) { return static_cast<fuse_ino_t>(node); }

#ifdef FUSE_CAP_EXPIRE_ONLY
constexpr uint64_t kExpireOnly = FUSE_CAP_EXPIRE_ONLY;

// libfuse 3.14 takes a flag that later versions imply.
template <typename Flag, typename... Arguments>
void call_expire(int (*notify)(fuse_session*, fuse_ino_t, const char*, size_t, Flag),
                 Arguments... arguments) {
  notify(arguments..., static_cast<Flag>(1));
}

template <typename... Arguments>
void call_expire(int (*notify)(fuse_session*, fuse_ino_t, const char*, size_t), Arguments... arguments) {
  notify(arguments...);
}

template <typename... Arguments>
void expire_entry(Arguments... arguments) {
  call_expire(fuse_lowlevel_notify_expire_entry, arguments...);
}
#else
constexpr uint64_t kExpireOnly = 0;

template <typename... Arguments>
void expire_entry(Arguments... /*arguments*/) {}
#endif

}  // namespace

void Kernel::note_capabilities(uint64_t capable) { can_expire_names_ = (capable & kExpireOnly) != 0; }

void Kernel::expire_attributes(NodeId node) const {
  fuse_lowlevel_notify_inval_inode(session_, raw(node), -1, 0);
}

void Kernel::expire_name(NodeId directory, const std::string& name) const {
  expire_entry(session_, raw(directory), name.c_str(), name.size());
}

void Kernel::drop_pages(NodeId node, Range range) const {
  fuse_lowlevel_notify_inval_inode(session_, raw(node), static_cast<off_t>(range.offset),
                                   static_cast<off_t>(range.length));
}

bool Kernel::store(NodeId node, std::string bytes) const {
  fuse_bufvec vector{};
  vector.count = 1;
  vector.buf[0].size = bytes.size();
  vector.buf[0].mem = bytes.data();
  return fuse_lowlevel_notify_store(session_, raw(node), 0, &vector, {}) == 0;
}

}  // namespace augurfs
