#include "fs/form_change.h"

#include "fs/filesystem.h"

namespace augurfs {

FormChange::FormChange(Filesystem& fs, InodeKey directory, std::string_view name, InodeKey file)
    : pass_(fs.gates, {{name_gate(directory, name), Gates::Way::alone},
                       {file_gate(file), Gates::Way::alone},
                       {listing_gate(directory), Gates::Way::yielding}}) {
  for (const OpenFilePtr& handle : fs.handles_of(directory)) {
    OpenFile& listed = *handle;
    const Lock lock(listed.mutex);
    if (!listed.cursor) continue;
    // One that reads the kernel's copy of the listing may come to us for any part of it.
    if (!listed.cursor->has_begun() && listed.uses_cached_listing)
      listed.cursor->rewind(fs.births.in_directory(directory), nullptr);
    if (listed.cursor->has_begun()) std::ignore = listed.cursor->fill(SIZE_MAX);
  }
}

}  // namespace augurfs
