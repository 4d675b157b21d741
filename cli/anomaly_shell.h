#pragma once

// What `augurfs anomaly` does with the command histories of shells.

#include <string>
#include <vector>

#include "cli/history_commands.h"
#include "trace/shell_history.h"

namespace augurfs::cli {

// EMEDIUMTYPE if it is a trace of files, or a directory.
Result<std::vector<ShellEntry>> shell_history_in(const std::string& path);

// Scores `options.test` against `own`, which has been read from `options.train`.
Status score_commands(const std::vector<ShellEntry>& own, const AnomalyOptions& options, bool json);

}  // namespace augurfs::cli
