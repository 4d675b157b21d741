#pragma once

// Commands for a person to paste into a shell.

#include <string>
#include <string_view>

namespace augurfs {

// Quoted if it has to be. printable() leaves the result as it is.
std::string shell_word(std::string_view word);

// The arguments that name a source that is not mounted. `state` is left out if it is empty or the default.
std::string source_arguments(const std::string& source, const std::string& state = {});

}  // namespace augurfs
