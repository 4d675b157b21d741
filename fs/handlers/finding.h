#pragma once

// What lookups, listings and requests for attributes have in common.

#include "fs/request.h"

namespace augurfs::handlers {

// Counts a lookup of what it finds. The caller holds the name's gate.
Result<Place> find_name(Request& request, const Place& directory, const char* name);
// Whether the kernel has been given these very attributes before.
bool was_told(const Place& place);
// Returns whether the kernel may keep the entry for a lease's term.
bool lease_if_asked_before(Filesystem& fs, const Place& directory, const char* name, const Place& found);

}  // namespace augurfs::handlers
