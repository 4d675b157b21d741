#include "fs/rights.h"

#include <linux/magic.h>
#include <sys/statfs.h>
#include <sys/xattr.h>

#include "base/checksum.h"
#include "fs/permission.h"

namespace augurfs::rights {
namespace {

// Requests that the kernel had judged before it was told may still be on their way.
constexpr auto kDoubtedFor = 1s;

bool is_checked_by_source(const Request& request) {
  return request.caller.uid == 0 || request.caller.uid == request.fs.uid;
}

// Empty if there is none.
Result<std::string> acl_of(int fd) {
  const std::string path = proc_path(fd);
  while (true) {
    const ssize_t room = getxattr(path.c_str(), kAccessAcl, nullptr, 0);
    if (room < 0 && (errno == ENODATA || errno == EOPNOTSUPP)) return "";
    TRY(check(room));
    std::string acl(static_cast<size_t>(room), '\0');
    const ssize_t length = getxattr(path.c_str(), kAccessAcl, acl.data(), acl.size());
    if (length >= 0) return acl.substr(0, static_cast<size_t>(length));
    if (errno != ERANGE && errno != ENODATA) return fail_errno();
  }
}

bool differs_from_told(const Node& node, const Stat& st) REQUIRES(node.mutex) {
  const auto& told = node.told_access;
  // A write takes the set-id bits away, and they give no access.
  constexpr mode_t kRights = ACCESSPERMS | S_ISVTX;
  return told.mode != 0 &&
         (((told.mode ^ st.st_mode) & kRights) != 0 || told.uid != st.st_uid || told.gid != st.st_gid);
}

// Another change within the clock's tick could leave the same time.
WallTime trusted_change_time(const Stat& st) {
  const FileVersion version = FileVersion::of(st);
  return version.settled() ? version.ctime : WallTime::min();
}

// Whether the kernel may have judged by other rights than those in the source. If it still holds such, it is
// told to drop them.
bool is_doubted(const Filesystem& fs, Node& node, int fd, const Stat& st) {
  const WallTime holds_at = trusted_change_time(st);
  const std::optional<uint32_t> acl_to_compare = [&] {
    const Lock lock(node.mutex);
    return node.told_acl_holds_at == to_wall_time(st.st_ctim) ? std::nullopt : node.told_acl;
  }();
  const bool other_acl = acl_to_compare && acl_of(fd).map(hash32) != *acl_to_compare;

  const Lock lock(node.mutex);
  const bool same_acl_told = acl_to_compare && node.told_acl == acl_to_compare;
  // What a daemon before this one has told the kernel is not known.
  if (node.told_access.mode == 0 || differs_from_told(node, st) || (same_acl_told && other_acl)) {
    fs.kernel.expire_attributes(node.id);
    node.told_access = {st.st_mode, st.st_uid, st.st_gid};
    node.told_acl.reset();
    node.rights_doubted_until = Clock::now() + kDoubtedFor;
  } else if (same_acl_told) {
    node.told_acl_holds_at = holds_at;
  }
  return node.rights_doubted_until > Clock::now();
}

Status judge(Request& request, int fd, const Stat& st, int wanted) {
  Identity caller{request.caller.uid, request.groups()};
  const bool groups_unknown =
      caller.groups.empty() && !stat_at(AT_FDCWD, "/proc/" + std::to_string(request.caller.pid));
  caller.groups.push_back(request.caller.gid);
  const std::string acl = TRY(acl_of(fd));
  // A group may have fewer rights than everyone else.
  if (groups_unknown && st.st_uid != caller.uid &&
      (!acl.empty() || !permits(st, acl, {caller.uid, {st.st_gid}}, wanted)))
    return fail(EACCES);
  return permits(st, acl, caller, wanted) ? Status() : fail(EACCES);
}

Status judge_if_doubted(Request& request, Node& node, int fd, const Stat& st, int wanted) {
  return is_doubted(request.fs, node, fd, st) ? judge(request, fd, st, wanted) : Status();
}

// The directories from the root down to this one. Where the names no longer lead there, the tree has the
// kernel look them up again.
Status check_way(Request& request, const NodePtr& directory) {
  const Filesystem& fs = request.fs;
  absl::InlinedVector<std::pair<NodePtr, std::string>, 16> way;
  for (NodePtr at = directory; at;) {
    NodeTable::Names names = fs.nodes.names_of(at);
    way.emplace_back(at, names.empty() ? "" : std::move(names.front().name));
    at = names.empty() ? nullptr : names.front().parent;
  }

  // That is the root, or a directory that has been moved beneath the mount.
  const auto top = fs.nodes.route(way.back().first);
  if (!top || !top->relative.empty()) return {};
  Fd step;
  int fd = top->base->get();
  std::ranges::reverse(way);
  for (const auto& [node, name] : way) {
    if (!name.empty()) {
      auto next = open_at(fd, name, O_PATH | O_DIRECTORY | O_NOFOLLOW);
      if (!next && (leads_nowhere(next.error()) || next.error().code == EACCES)) return {};
      step = TRY(std::move(next));
      fd = step.get();
    }
    const Stat st = TRY(stat_of(fd));
    if (!node->is(st)) return {};
    TRY(judge_if_doubted(request, *node, fd, st, X_OK));
  }
  return {};
}

// There the reader's identity decides what a file holds, whatever its mode.
bool is_in_proc(const Source& source, const Place& place) {
  struct statfs info{};
  return place.st.st_dev != source.root.st_dev && fstatfs(place.fd->get(), &info) == 0 &&
         info.f_type == PROC_SUPER_MAGIC;
}

}  // namespace

Status check_access(Request& request, const Place& place, int wanted) {
  if (is_checked_by_source(request)) return {};
  if (is_in_proc(request.fs.source, place)) return fail(EACCES);
  // It may have been moved to where the caller cannot go. A lookup leaves the one retry to the call after it.
  if (place.doubted && wanted != X_OK && request.fs.retries.first_notice(request.thread(), *place.doubted))
    return fail(ESTALE);
  // Nothing says by which of its names the caller came.
  for (const Node::Name& name : request.fs.nodes.names_of(place.node)) TRY(check_way(request, name.parent));
  return wanted == 0 ? Status() : judge_if_doubted(request, *place.node, place.fd->get(), place.st, wanted);
}

Status check_owner(Request& request, const Place& place) {
  if (is_checked_by_source(request) || !is_doubted(request.fs, *place.node, place.fd->get(), place.st))
    return {};
  return place.st.st_uid == request.caller.uid ? Status() : fail(EPERM);
}

Status check_removal(Request& request, const Place& directory, const Stored& entry, int wanted) {
  const Filesystem& fs = request.fs;
  const uid_t uid = request.caller.uid;
  const bool protected_from_caller =
      (directory.st.st_mode & S_ISVTX) != 0 && directory.st.st_uid != uid && entry.st.st_uid != uid;
  if (is_checked_by_source(request) || (!protected_from_caller && wanted == 0)) return {};

  const Fd fd = TRY(open_at(directory.fd->get(), entry.name, O_PATH | O_NOFOLLOW));
  const NodePtr node = fs.nodes.find(InodeKey::of(entry.st));
  // The kernel may have judged another file, which had this name.
  const bool judged =
      node && std::ranges::count(fs.nodes.names_of(node), Node::Name{directory.node, entry.name}) > 0 &&
      !is_doubted(fs, *node, fd.get(), entry.st);
  if (protected_from_caller &&
      (!judged || is_doubted(fs, *directory.node, directory.fd->get(), directory.st)))
    return fail(EPERM);
  return judged || wanted == 0 ? Status() : judge(request, fd.get(), entry.st, wanted);
}

void note_told(Node& node, const Stat& st) {
  if (differs_from_told(node, st)) node.rights_doubted_until = Clock::now() + kDoubtedFor;
  node.told_access = {st.st_mode, st.st_uid, st.st_gid};
}

void note_told_acl(const Filesystem& fs, const Place& place, std::string_view acl) {
  Node& node = *place.node;
  const uint32_t hash = hash32(acl);
  const Lock lock(node.mutex);
  if (node.told_acl && node.told_acl != hash) {
    fs.kernel.expire_attributes(node.id);
    node.rights_doubted_until = Clock::now() + kDoubtedFor;
  }
  node.told_acl = hash;
  node.told_acl_holds_at = trusted_change_time(place.st);
}

void note_changed(Node& node, const Stat& st) {
  const Lock lock(node.mutex);
  node.told_access = {st.st_mode, st.st_uid, st.st_gid};
  node.told_acl.reset();
  node.rights_doubted_until = {};
}

}  // namespace augurfs::rights
