#pragma once

// One config file: its syntax, and whether it may be obeyed. docs/install.md describes the format.

#include <string>
#include <vector>

#include "base/result.h"

namespace augurfs::cli {

struct ConfigLine {
  // "FILE:LINE".
  std::string origin;
  // The directory as its heading has it; empty before the first heading.
  std::string section;
  // In lower case, with dashes. Empty on the line of a heading.
  std::string name;
  // A name that stands alone has none.
  std::string value;
};

// Root reads only a file that nobody else could have written or put there.
Result<std::vector<ConfigLine>> read_config_file(const std::string& path);

// False if another user controls a name on the way to an absolute path.
bool is_roots_alone(const std::string& path);

// Resolves the absolute path of a heading, to compare it with `source`. It is left as it is if that would
// enter a mount that may stall and does not hold the source, or if root would follow another user's link.
std::string resolve_heading(const std::string& path, const std::string& source);

// Refuses a state folder on a filesystem of /etc/fstab that is not mounted: a second state would be made
// beneath it, and the files that a crash left in the first would be missed.
Status check_state_is_mounted(const std::string& state);

}  // namespace augurfs::cli
