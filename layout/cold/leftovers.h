#pragma once

// Tells by their bytes which files an interrupted change has left, for when its note is lost.

#include "base/fd.h"

namespace augurfs {

// Whether each page of the file `part` is that of the file `whole`, or is zeros that were never written over.
Result<bool> holds_only_parts_of(int directory, const std::string& part, const std::string& whole);

// Whether the entry, a file that stands aside or a cold file whose name is taken, holds nothing that a sound
// file beside it does not. That file is then made durable.
Result<bool> is_redundant(int directory, const std::string& name);

}  // namespace augurfs
