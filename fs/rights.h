#pragma once

// The kernel checks a caller's rights by the modes and ACLs that it has cached, and the source then checks
// only the daemon's. So for a moment after a change beneath the mount, another user could pass both. These
// close that gap: wherever the kernel may have judged by rights that no longer hold, they judge again.

#include "fs/request.h"

namespace augurfs::rights {

// `wanted` is made of R_OK, W_OK and X_OK. The directories above the place have to let the caller pass.
Status check_access(Request& request, const Place& place, int wanted);
// For what only the owner may do.
Status check_owner(Request& request, const Place& place);
// For taking the name out of the directory, or replacing it. Call check_access() on the directory first.
// `wanted` is asked of the entry itself.
Status check_removal(Request& request, const Place& directory, const Stored& entry, int wanted = 0);

// The kernel is about to be given these attributes, or this ACL, which is empty where there is none.
void note_told(Node& node, const Stat& st) REQUIRES(node.mutex);
void note_told_acl(const Filesystem& fs, const Place& place, std::string_view acl);
// The kernel has changed the node's rights itself, and drops what it had cached of them.
void note_changed(Node& node, const Stat& st);

inline constexpr const char* kAccessAcl = "system.posix_acl_access";

}  // namespace augurfs::rights
