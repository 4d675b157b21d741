#pragma once

#include "fs/control_socket.h"

namespace augurfs {

struct Services;

// The daemon's side of the commands. Both messages are CBOR, whose strings may hold any bytes: the request
// is {"command", "path", ...}, and the reply is the command's report or {"error", "errno"}.
ControlMessage run_control_command(Services& services, std::string_view request);

}  // namespace augurfs
