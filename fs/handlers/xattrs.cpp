#include <linux/limits.h>
#include <sys/xattr.h>

#include "base/file_copy.h"
#include "fs/control_socket.h"
#include "fs/handlers.h"
#include "fs/handlers/descriptors.h"
#include "fs/handlers/finding.h"
#include "fs/handlers/set_id.h"
#include "fs/rights.h"

namespace augurfs::handlers {
namespace {

// A `size` of 0 asks only for the length.
Status reply_value(Request& request, std::string_view value, size_t size) {
  if (size == 0) {
    fuse_reply_xattr(request.take(), value.size());
  } else if (value.size() <= size) {
    fuse_reply_buf(request.take(), value.data(), value.size());
  } else {
    return fail(ERANGE);
  }
  return {};
}

bool is_users(std::string_view name) { return name.starts_with("user."); }

// Other kinds take a capability, which does not change beneath the mount.
Status check_right_to_change(Request& request, const Place& place, std::string_view name) {
  if (name.starts_with("system.")) return rights::check_owner(request, place);
  if (!is_users(name)) return {};
  if (S_ISDIR(place.st.st_mode) && (place.st.st_mode & S_ISVTX) != 0)
    TRY(rights::check_owner(request, place));
  return rights::check_access(request, place, W_OK);
}

// Whether the file lacks the attribute, where that can be told without opening it. `ls -l` asks twice for
// each. The change time shows that no other file has had its name meanwhile.
std::optional<Place> surely_lacks(Request& request, const NodePtr& node, const char* name) {
  const std::optional<LastSeen> seen = request.last_seen(node);
  if (!seen) return std::nullopt;
  const int directory = seen->directory->get();
  if (lgetxattr(join(proc_path(directory), seen->name).c_str(), name, nullptr, 0) >= 0 || errno != ENODATA)
    return std::nullopt;
  const auto st = stat_at(directory, seen->name);
  if (!st || !node->is(*st) || !FileVersion::of(*st).settled()) return std::nullopt;
  Place place{node, nullptr, *st, {}, {}};
  return was_told(place) ? std::optional(std::move(place)) : std::nullopt;
}

Status note_xattr_changed(Request& request, const Place& place, std::string_view name) {
  request.fs.times.forget(place.node->key);
  if (name == rights::kAccessAcl) rights::note_changed(*place.node, TRY(place.node->stat(place.fd->get())));
  return {};
}

}  // namespace

Status getxattr(Request& request, fuse_ino_t id, const char* name, size_t size) {
  if (std::string_view(name) == kControlAttribute)
    return reply_value(request, request.fs.control_address, size);
  if (is_mark(name)) return fail(ENODATA);
  // The kernel asks for the ACL to check permissions, and passes any error on to the open that needed it.
  const bool is_acl = std::string_view(name).starts_with("system.posix_acl_");
  const auto node = is_users(name) ? fail(ENOENT) : request.fs.nodes.get(NodeId{id});
  if (const std::optional<Place> bare = node ? surely_lacks(request, *node, name) : std::nullopt) {
    if (std::string_view(name) == rights::kAccessAcl && size > 0)
      rights::note_told_acl(request.fs, *bare, "");
    return fail(ENODATA);
  }
  const auto place = request.inode(id);
  if (!place && place.error().code == ESTALE && is_acl)
    request.fs.retries.begin(request.thread(), NodeId{id});
  if (!place) return Failure(place.error());
  if (is_users(name)) TRY(rights::check_access(request, *place, R_OK));
  std::string value(size, '\0');
  const int fd = place->fd->get();
  const ssize_t length = on_descriptor(
      fd, [&] { return fgetxattr(fd, name, value.data(), size); },
      [&](const char* path) { return ::getxattr(path, name, value.data(), size); });
  const int error = length >= 0 ? 0 : errno == EOPNOTSUPP && is_acl ? ENODATA : errno;
  value.resize(static_cast<size_t>(std::max<ssize_t>(length, 0)));
  if (std::string_view(name) == rights::kAccessAcl && size > 0 && (error == 0 || error == ENODATA))
    rights::note_told_acl(request.fs, *place, value);
  return error != 0 ? fail(error) : reply_value(request, value, size);
}

Status listxattr(Request& request, fuse_ino_t id, size_t size) {
  const Place place = TRY(request.inode(id));
  TRY(rights::check_access(request, place, 0));
  std::string names;
  for (const std::string& name : TRY(xattr_names(proc_path(place.fd->get())))) {
    if (!is_mark(name) && (request.caller.uid == 0 || !name.starts_with("trusted.")))
      names.append(name).push_back('\0');
  }
  return reply_value(request, names, size);
}

Status setxattr(Request& request, fuse_ino_t id, const char* name, const char* value, size_t size,
                int flags) {
  if (is_mark(name)) return fail(EOPNOTSUPP);
  // Only the source can say whether it takes the attribute.
  const Place place = TRY(request.inode_to_change(id, Intent::kInSource));
  TRY(check_right_to_change(request, place, name));
  // Setting an ACL clears the set-group-id bit unless the caller is in the group.
  const ActingAs caller = TRY(request.act_as_caller((place.st.st_mode & S_ISGID) != 0));
  TRY(check(::setxattr(proc_path(place.fd->get()).c_str(), name, value, size, flags)));
  return note_xattr_changed(request, place, name);
}

Status removexattr(Request& request, fuse_ino_t id, const char* name) {
  if (is_mark(name)) return fail(ENODATA);
  // The kernel asks for this before a chown, which may yet be refused.
  const bool strips = std::string_view(name) == "security.capability";
  const Place place = TRY(request.inode_to_change(id, Intent::kLook, strips));
  TRY(check_right_to_change(request, place, name));
  if (strips) TRY(check_right_to_strip(request, place));
  TRY(check(::removexattr(proc_path(place.fd->get()).c_str(), name)));
  return note_xattr_changed(request, place, name);
}

}  // namespace augurfs::handlers
