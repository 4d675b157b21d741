#include "cli/mount_paths.h"

#include "fs/mount_table.h"
#include "fs/shared/state_place.h"
#include "fs/state_folder.h"

namespace augurfs::cli {

MountOptions with_places_resolved(MountOptions options) {
  options.source = resolve_path(options.source);
  options.mountpoint = options.mountpoint.empty() ? options.source : resolve_path(options.mountpoint);
  options.state =
      options.state.empty() ? present_state_of(options.source) : resolve_state_path(options.state);
  return options;
}

Result<MountOptions> with_places_for_mount(MountOptions options) {
  const bool given = !options.state.empty();
  options = with_places_resolved(std::move(options));
  if (!given) options.state = TRY(default_state_for(options));
  return options;
}

}  // namespace augurfs::cli
