#include "fs/permission.h"

#include <endian.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

#include <algorithm>
#include <cstring>

namespace augurfs {

bool permits(const Stat& st, std::string_view acl, const Identity& user, int wanted) {
  const auto gives = [&](unsigned bits) { return (static_cast<unsigned>(wanted) & ~bits) == 0; };
  const auto is_in = [&](gid_t group) { return std::ranges::count(user.groups, group) > 0; };
  if (st.st_uid == user.uid) return gives(st.st_mode >> 6U);
  // With an ACL these are its mask. Where that is empty, the kernel does not read the ACL.
  const unsigned group_bits = (st.st_mode & S_IRWXG) >> 3U;
  if (acl.empty() || group_bits == 0) return gives(is_in(st.st_gid) ? group_bits : st.st_mode);

  bool in_a_group = false;
  posix_acl_xattr_entry entry{};
  // Users come before groups.
  for (size_t at = sizeof(posix_acl_xattr_header); at + sizeof entry <= acl.size(); at += sizeof entry) {
    std::memcpy(&entry, &acl[at], sizeof entry);
    const unsigned tag = le16toh(entry.e_tag);
    const uint32_t id = le32toh(entry.e_id);
    const bool enough = gives(le16toh(entry.e_perm) & group_bits);
    if (tag == ACL_USER && id == user.uid) return enough;
    if ((tag != ACL_GROUP_OBJ && tag != ACL_GROUP) || !is_in(tag == ACL_GROUP ? id : st.st_gid)) continue;
    if (enough) return true;
    in_a_group = true;
  }
  return !in_a_group && gives(st.st_mode);
}

}  // namespace augurfs
