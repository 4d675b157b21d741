#pragma once

#include <optional>

#include "base/fd.h"

namespace augurfs {

// Holds the signals back, and returns a descriptor that is readable while one is pending.
Result<Fd> receive_signals(std::initializer_list<int> signals);
std::optional<int> take_signal(const Fd& signals);

}  // namespace augurfs
