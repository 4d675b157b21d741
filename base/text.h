#pragma once

// File names are arbitrary bytes. These make them fit to show.

#include <string>
#include <string_view>
#include <vector>

namespace augurfs {

// Valid UTF-8 with no control characters: other bytes become \xNN.
std::string printable(std::string_view bytes);

// A JSON string, quotes included. A byte that is not UTF-8 becomes the lone surrogate \udcNN, as in
// Python's "surrogateescape", so the name can be recovered exactly.
std::string json_string(std::string_view bytes);

// The pieces between separators, without empty ones.
std::vector<std::string_view> split(std::string_view text, char separator);

std::string joined(const std::vector<std::string>& pieces, std::string_view separator);

// The number that follows `key` at the start of a line, as in /proc/meminfo; `otherwise` if there is none.
uint64_t number_after(std::string_view text, std::string_view key, uint64_t otherwise = 0);

}  // namespace augurfs
