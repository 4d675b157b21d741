#pragma once

namespace augurfs::replay {

// The daemon lets only threads of this name stand in for a traced process.
inline constexpr const char* kPlayerThreadName = "augur-replay";

}  // namespace augurfs::replay
