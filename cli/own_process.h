#pragma once

// How this program was started.

#include <string>
#include <vector>

#include "base/result.h"

namespace augurfs::cli {

// The command line, with the program's name first.
Result<std::vector<std::string>> own_arguments();

bool program_lies_in(const std::string& directory);
// Starts this command afresh from a copy of the program in memory, which keeps no mount busy. Returns only
// if that fails.
Status restart_from_memory();

}  // namespace augurfs::cli
