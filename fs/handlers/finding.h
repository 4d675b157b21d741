#pragma once

// What a lookup and a listing with attributes have in common.

#include "fs/request.h"

namespace augurfs::handlers {

// Counts a lookup of what it finds. The caller holds the name's gate.
Result<Place> find_name(Request& request, const Place& directory, const char* name);
// Returns whether the kernel may keep the entry for a lease's term.
bool lease_if_asked_before(Filesystem& fs, const Place& directory, const char* name, const Place& found);

}  // namespace augurfs::handlers
