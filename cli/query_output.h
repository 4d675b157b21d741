#pragma once

// What a query found, on standard output. JSON keeps names exactly. A table or CSV holds no control
// character of a name, and CSV nothing that a spreadsheet would take for a formula.

#include "cli/history_commands.h"
#include "trace/query.h"

namespace augurfs::cli {

void print_events(const EventTable& table, const std::string& root, RowFormat format);
void print_files(const std::vector<FileSummary>& files, const std::string& root, RowFormat format);

}  // namespace augurfs::cli
