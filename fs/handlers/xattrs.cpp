#include <linux/limits.h>
#include <sys/xattr.h>

#include "base/text.h"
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
  const auto buffer = std::make_unique_for_overwrite<char[]>(XATTR_LIST_MAX);
  const ssize_t length = ::listxattr(proc_path(place.fd->get()).c_str(), buffer.get(), XATTR_LIST_MAX);
  TRY(check(length));
  std::string names;
  for (const std::string_view name : split({buffer.get(), static_cast<size_t>(length)}, '\0')) {
    if (request.caller.uid == 0 || !name.starts_with("trusted.")) names.append(name).push_back('\0');
  }
  return reply_value(request, names, size);
}

Status setxattr(Request& request, fuse_ino_t id, const char* name, const char* value, size_t size,
                int flags) {
  const Place place = TRY(request.inode_to_change(id));
  // Setting an ACL clears the set-group-id bit unless the caller is in the group.
  const ActingAs caller = TRY(request.act_as_caller((place.st.st_mode & S_ISGID) != 0));
  return check(::setxattr(proc_path(place.fd->get()).c_str(), name, value, size, flags));
}

Status removexattr(Request& request, fuse_ino_t id, const char* name) {
  const Place place = TRY(request.inode_to_change(id));
  return check(::removexattr(proc_path(place.fd->get()).c_str(), name));
}

}  // namespace augurfs::handlers
