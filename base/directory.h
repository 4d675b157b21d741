#pragma once

#include <dirent.h>

#include <functional>
#include <string>
#include <vector>

#include "base/result.h"

namespace augurfs {

// Reads one batch of at most `bytes` from the descriptor's position, and stops early if `visit` returns
// false. Returns whether there was anything left to read.
Result<bool> read_entries(int fd, size_t bytes, const std::function<bool(const dirent64&)>& visit);

// Reads from the descriptor's position to the end, or until `visit` returns false.
Status for_each_entry(int fd, const std::function<bool(const dirent64&)>& visit);

// The names in a directory, sorted, without "." and "..".
Result<std::vector<std::string>> list_names(int directory);

}  // namespace augurfs
