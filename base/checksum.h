#pragma once

#include <cstdint>
#include <string_view>

namespace augurfs {

// XXH3. It is the same on every machine and in every release, so it may be stored.
uint64_t hash64(std::string_view bytes, uint64_t seed = 0);

inline uint32_t hash32(std::string_view bytes) { return static_cast<uint32_t>(hash64(bytes)); }

}  // namespace augurfs
