#pragma once

#include <fuse_lowlevel.h>

#include "fs/credentials.h"
#include "fs/filesystem.h"

namespace augurfs {

// One request from the kernel, with the steps that many handlers have in common.
class Request {
 public:
  explicit Request(fuse_req_t request);

  [[nodiscard]] Pid thread() const { return Pid{static_cast<uint32_t>(caller.pid)}; }

  // The node's inode, wherever it now is. For calls that may come through a descriptor.
  Result<Place> inode(fuse_ino_t id);
  // The same, for a change that the kernel has allowed. ESTALE if it took the file for another owner's.
  Result<Place> inode_to_change(fuse_ino_t id);
  // A directory to change. ESTALE, once, if it has been moved beneath the mount.
  Result<Place> directory(fuse_ino_t id);
  // The same, for making `name` in it.
  Result<Place> directory_for(fuse_ino_t id, const char* name);
  // Opens the node for a call that named it by path. ESTALE, once, unless that path still leads to it and
  // the kernel judged the call by current attributes.
  Result<Place> open(fuse_ino_t id, int flags);
  // The same for a symbolic link, which may be only a step of the call.
  Result<Place> symlink(fuse_ino_t id);

  // Until the result goes, this thread acts on the source as the caller.
  Result<ActingAs> act_as_caller(bool with_groups = false);
  [[nodiscard]] Result<ActingAs> act_as(uid_t uid, gid_t gid) const;
  // The mode for a new file: the umask applies unless the directory has a default ACL.
  [[nodiscard]] mode_t creation_mode(const Place& directory, mode_t mode) const;

  // An event by the caller, ready for its details; nothing if the path is unknown.
  std::optional<Event> event(Op op, std::optional<std::string> path);
  void record(std::optional<Event> event) const;
  // Whether this request has taken so long that it must have waited for the device.
  [[nodiscard]] bool waited() const;

  // `leased` lets the kernel keep the answer for a lease's term.
  [[nodiscard]] fuse_entry_param entry_for(const Place& place, bool leased = false) const;
  void reply_entry(const Place& place, bool leased = false);
  void reply_missing_for_long();
  void reply_attributes(const Place& place, bool leased = false);
  // For one of libfuse's reply functions. A handler that succeeds without replying sends an empty reply.
  [[nodiscard]] fuse_req_t take() { return std::exchange(request_, nullptr); }

  Filesystem& fs;
  const fuse_ctx caller;

 private:
  // Notes what the kernel is about to be told of the node.
  [[nodiscard]] Stat tell(const Place& place) const;
  [[nodiscard]] bool misjudged(const Place& place) const;

  fuse_req_t request_;
  const Clock::time_point begun_ = Clock::now();
};

std::optional<std::string> child_path(const Place& directory, std::string_view name);

}  // namespace augurfs
