#pragma once

// The attribute trees say whether a file will be read whole, or never. These act on that, and let the trees
// see the reads that they learn from.

#include "fs/request.h"

namespace augurfs::handlers {

// For a file that has just been opened.
void fetch_if_read_whole(Filesystem& fs, OpenFile& file, const Stat& st);
// For a file that has just been created.
void predict_reads(Filesystem& fs, OpenFile& file, const able::Birth& birth);

// Call these once the request has been answered.
void expose_reads(Filesystem& fs, OpenFile& file, Range written);
void keep_out_of_caches(Filesystem& fs, OpenFile& file);

}  // namespace augurfs::handlers
