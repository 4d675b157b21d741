#pragma once

#include <cstdint>
#include <string_view>

namespace augurfs {

// Messages may hold file names: they are made printable.
void log_info(std::string_view message);
void log_warning(std::string_view message);
void log_error(std::string_view message);

enum class LogTarget : uint8_t {
  // "log" in the state folder, which becomes "log.old" when it is large.
  file,
  journal,
  standard_error,
};

// Whether systemd has connected standard error to the journal.
bool standard_error_is_journal();

// Call one of these before other threads start. Several processes may log to one target.
void log_to_standard_error();
// Call it before mounting: no path is resolved afterwards, so no line passes through the mount. A line that
// the target does not take goes to the file. `state` need not stay open; where it is -1, standard error
// stands in for the file.
void start_log(LogTarget target, int state, std::string_view mountpoint);

}  // namespace augurfs
