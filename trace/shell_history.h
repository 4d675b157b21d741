#pragma once

// Command histories: those of bash and zsh, and files of one token a line.

#include <string>
#include <vector>

#include "trace/text_input.h"

namespace augurfs {

// What was typed at one prompt.
struct ShellEntry {
  uint64_t line = 0;
  // The names of its commands. Arguments, which may be secrets, are not kept.
  std::vector<std::string> commands;
};

inline constexpr size_t kMostShellEntries = 2'000'000;

// The first word of each command of a pipeline or list, past any assignments and keywords. A line of one
// word that has none, such as "|", stands for itself.
std::vector<std::string> commands_in(std::string_view line);

// EMEDIUMTYPE if the text starts with the header of a trace.
Result<std::vector<ShellEntry>> read_shell_history(TextInput& text);

}  // namespace augurfs
