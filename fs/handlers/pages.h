#pragma once

// What becomes of the kernel's pages of a file when it is opened.

#include "fs/filesystem.h"

namespace augurfs::handlers {

// Files up to this size are stored into the kernel when they are opened, which saves their read request.
// For larger ones the parts that were read are recorded.
inline constexpr uint64_t kSmallFile = 128 * kKiB;

// Decides whether the kernel may keep the pages that it has of the file.
bool settle_pages(Filesystem& fs, OpenFile& file, const Stat& st, int flags);

}  // namespace augurfs::handlers
