#pragma once

// Loading and dropping whole trees on request.

#include "cache/fetcher.h"

namespace augurfs {

struct TreeWalk {
  int source;
  // True for the paths to leave out, with all that lies under them.
  std::function<bool(const std::string&)> skips;
  // Told of each directory that has to be passed over.
  std::function<void(const std::string&)> unreadable{};
};

// The path is the one that the mount shows.
using FileVisitor = std::function<Status(const std::string& path, const Stored&)>;

// Visits the regular files at or under `path`, following no symbolic link, until `visit` fails.
Status for_each_file(const TreeWalk& walk, const std::string& path, const FileVisitor& visit);

struct Warmed {
  uint64_t files = 0;
  uint64_t bytes = 0;
  // Files under a directory that could not be read.
  uint64_t skipped = 0;
};

// Loads the files at or under `path` in parallel. Loads nothing if they cannot all fit.
Result<Warmed> warm_tree(const TreeWalk& walk, const std::string& path, const Fetcher& fetcher,
                         const FileCache& cache, bool pin);

}  // namespace augurfs
