#pragma once

#include <fuse_lowlevel.h>

#include "fs/credentials.h"
#include "fs/filesystem.h"

namespace augurfs {

// What a request is about to do to a file, for which that may first have to be inflated or moved to the
// source.
struct Intent {
  static const Intent kLook;
  static const Intent kInSource;
  // Plain, and in the source.
  static const Intent kOrdinary;
  static Intent to_write(uint64_t end) { return {Thawing::kAll, end}; }
  static Intent to_truncate(uint64_t size) { return {size, size}; }

  // How much of a cold file is to be inflated; nothing if it may stay cold.
  std::optional<uint64_t> inflate;
  uint64_t grows_to = 0;
};
inline constexpr Intent Intent::kLook{};
inline constexpr Intent Intent::kInSource{{}, UINT64_MAX};
inline constexpr Intent Intent::kOrdinary{Thawing::kAll, UINT64_MAX};

// One request from the kernel, with the steps that many handlers have in common.
class Request {
 public:
  explicit Request(fuse_req_t request);

  [[nodiscard]] Pid thread() const { return Pid{static_cast<uint32_t>(caller.pid)}; }

  // What has to be done, with no pass held, before a request can go on.
  using Remedy = std::function<Status()>;
  // Passes are held until the request ends.
  void enter(Gate gate) { passes_.push_back({fs.gates, {{gate}}}); }
  void leave_gates() { passes_.clear(); }
  // Each enters a gate, and returns what is in the way behind it, if anything.
  Remedy enter_file(const NodePtr& node, const Intent& intent);
  Remedy enter_to_make(const Place& directory, const char* name);
  // Calls `attempt`, and its remedies, until nothing is in the way.
  Status enter_when_clear(const std::function<Remedy()>& attempt);
  Status use(const NodePtr& node, const Intent& intent);
  Status use(const OpenFile& file, const Intent& intent);

  // The node's inode, wherever it now is. For calls that may come through a descriptor.
  Result<Place> inode(fuse_ino_t id, const Intent& intent = Intent::kLook);
  // A shortcut to that, where there is one. See Tree::last_seen().
  std::optional<LastSeen> last_seen(const NodePtr& node);
  // As inode(), for a change of its attributes. `goes_on`: the call may make another.
  Result<Place> inode_to_change(fuse_ino_t id, const Intent& intent = Intent::kLook, bool goes_on = false);
  // For a call that came by path. ESTALE, once, if that may lead to another file than `place` by now.
  Status confirm_path(const Place& place, const Retries::Call& call);
  // A directory that the caller may change. ESTALE, once, if it has been moved beneath the mount.
  Result<Place> directory(fuse_ino_t id);
  // The same, for making `name` in it.
  Result<Place> directory_for(fuse_ino_t id, const char* name);
  // Opens the node for a call that named it by path. ESTALE, once, unless that path still leads to it and
  // the kernel knows its size.
  Result<Place> open(fuse_ino_t id, int flags, const Intent& intent = Intent::kLook);
  // The same for a symbolic link, which may be only a step of the call.
  Result<Place> symlink(fuse_ino_t id);

  // The caller's supplementary groups; none if /proc does not show its thread.
  [[nodiscard]] std::vector<gid_t> groups() const;
  // Until the result goes, this thread acts on the source as the caller.
  [[nodiscard]] Result<ActingAs> act_as_caller(bool with_groups = false) const;
  [[nodiscard]] Result<ActingAs> act_as(uid_t uid, gid_t gid) const;
  // Whether the cold file may be inflated into another inode, which takes the call's one retry.
  [[nodiscard]] bool may_leave_inode(const Place& cold) const;
  // Only its owner or root can make a cold file plain and leave it its owner and times.
  [[nodiscard]] bool can_inflate(const Stat& cold) const;
  // The mode for a new file: the umask applies unless the directory has a default ACL.
  [[nodiscard]] mode_t creation_mode(const Place& directory, mode_t mode) const;

  // An event by the caller, ready for its details; nothing if the path is unknown.
  std::optional<Event> event(Op op, std::optional<std::string> path);
  void record(const std::optional<Event>& event) const;
  void record_pair(Op op, std::optional<std::string> path, const std::optional<std::string>& target);
  [[nodiscard]] Clock::duration age() const { return Clock::now() - begun_; }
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
  [[nodiscard]] static bool misjudged(const Place& place);

  fuse_req_t request_;
  absl::InlinedVector<Gates::Pass, 2> passes_;
  const Clock::time_point begun_ = Clock::now();
};

std::optional<std::string> child_path(const Place& directory, std::string_view name);

}  // namespace augurfs
