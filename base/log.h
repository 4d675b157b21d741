#pragma once

#include <string_view>

namespace augurfs {

// Messages may hold file names: they are made printable.
void log_info(std::string_view message);
void log_warning(std::string_view message);

// Call one of these before other threads start.
void log_to_standard_error();
// Logs to the file "log" in `directory`, which must stay open, and moves it to "log.old" when it is large.
void log_to_directory(int directory);

}  // namespace augurfs
