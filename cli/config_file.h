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

// Whether every symbolic link on the way to an absolute path is root's.
bool has_only_roots_links(const std::string& path);

}  // namespace augurfs::cli
