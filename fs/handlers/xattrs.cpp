#include <linux/limits.h>
#include <sys/xattr.h>

#include "base/file_copy.h"
#include "fs/control_socket.h"
#include "fs/handlers.h"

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

}  // namespace

Status getxattr(Request& request, fuse_ino_t id, const char* name, size_t size) {
  if (std::string_view(name) == kControlAttribute)
    return reply_value(request, request.fs.control_address, size);
  if (is_mark(name)) return fail(ENODATA);
  // The kernel asks for the ACL to check permissions, and passes any error on to the open that needed it.
  const bool is_acl = std::string_view(name).starts_with("system.posix_acl_");
  const auto place = request.inode(id);
  if (!place && place.error().code == ESTALE && is_acl)
    request.fs.retries.begin(request.thread(), NodeId{id});
  if (!place) return Failure(place.error());
  std::string value(size, '\0');
  const ssize_t length = ::getxattr(proc_path(place->fd->get()).c_str(), name, value.data(), size);
  if (length < 0 && errno == EOPNOTSUPP && is_acl) return fail(ENODATA);
  TRY(check(length));
  value.resize(static_cast<size_t>(length));
  return reply_value(request, value, size);
}

Status listxattr(Request& request, fuse_ino_t id, size_t size) {
  const Place place = TRY(request.inode(id));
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
  // Setting an ACL clears the set-group-id bit unless the caller is in the group.
  const ActingAs caller = TRY(request.act_as_caller((place.st.st_mode & S_ISGID) != 0));
  TRY(check(::setxattr(proc_path(place.fd->get()).c_str(), name, value, size, flags)));
  request.fs.times.forget(place.node->key);
  return {};
}

Status removexattr(Request& request, fuse_ino_t id, const char* name) {
  if (is_mark(name)) return fail(ENODATA);
  const Place place = TRY(request.inode_to_change(id));
  TRY(check(::removexattr(proc_path(place.fd->get()).c_str(), name)));
  request.fs.times.forget(place.node->key);
  return {};
}

}  // namespace augurfs::handlers
