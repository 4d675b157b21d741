#pragma once

// The kernel leaves it to the daemon to take set-id bits from a file that is changed (fs/greeting.cpp). A
// write or truncation is made as its caller, so the source does most of that.

#include "fs/request.h"

namespace augurfs::handlers {

// EPERM if the caller is about to take set-id bits from another's file, other than by writing to it.
Status check_right_to_strip(Request& request, const Place& place);
// For a request that sets no attribute. It is chown(-1, -1), or comes before a write to a file with such
// bits.
Status set_nothing(Request& request, const Place& place);
Status strip_before_truncation(Request& request, int fd);
// After a write. Otherwise the new bytes could be run with the bits that the kernel remembers.
void expire_set_id_bits(const Filesystem& fs, Node& node);

}  // namespace augurfs::handlers
