#pragma once

#include <string_view>
#include <vector>

#include "base/fd.h"

namespace augurfs {

struct Identity {
  uid_t uid = 0;
  std::vector<gid_t> groups;
};

// Whether Linux gives a user without capabilities all of `wanted`, which is made of R_OK, W_OK and X_OK.
// `acl` is the value of system.posix_acl_access, or empty.
bool permits(const Stat& st, std::string_view acl, const Identity& user, int wanted);

}  // namespace augurfs
