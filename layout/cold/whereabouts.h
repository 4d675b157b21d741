#pragma once

#include "base/fd.h"
#include "layout/cold/notes.h"

namespace augurfs {

// The directory in which a change was interrupted, as an O_PATH descriptor. It may have been renamed since
// the note was written, and is then searched for. Failing that, whatever is at the noted path.
Result<Fd> directory_of(int source, const SwapNote::Left& left);

}  // namespace augurfs
