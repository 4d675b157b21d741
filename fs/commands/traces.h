#pragma once

#include "fs/commands/commands.h"

namespace augurfs::commands {

// The daemon's side of `trace import` and `replay`.
Reply run_trace_command(Call& call);

}  // namespace augurfs::commands
