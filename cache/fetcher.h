#pragma once

#include <string>
#include <vector>

#include "cache/file_cache.h"
#include "cache/source_clock.h"
#include "layout/content.h"
#include "layout/sweeper.h"

namespace augurfs {

// One thing to bring in from the source.
struct Fetch {
  FileId file = FileId::none;
  std::string path;
  // The parts that are wanted if the file is too large to take whole.
  std::vector<Range> ranges;
};

// Does the reading. File data goes into the cache, from the hot region if that has it; names and listings are
// only touched, which leaves them in the kernel's caches of the source. Thread-safe.
class Fetcher {
 public:
  Fetcher(int source, FileCache& cache, HotRegion& hot, Sweeper& sweeper, SourceClock& clock,
          bool fetches_names)
      : source_(source),
        cache_(cache),
        hot_(hot),
        sweeper_(sweeper),
        clock_(clock),
        fetches_names_(fetches_names) {}

  [[nodiscard]] bool is_remote() const { return clock_.is_foreign(); }

  void await_index() const { hot_.await_index(); }
  // The fetch has been queued. After await_index() it never waits.
  void expect(const Fetch& fetch, ProcessId owner, bool has_waited) const {
    sweeper_.expect(fetch.file, owner, has_waited);
  }

  // Returns the inode if data was cached.
  Result<std::optional<InodeKey>> fetch(const Fetch& fetch, ProcessId owner, FileCache::Reason reason) const;

  // Loads a regular file whole, by hand. Returns its size.
  [[nodiscard]] Result<uint64_t> warm(const std::string& path, bool pin) const;

 private:
  [[nodiscard]] Status load(const Content& content, const FileCache::Load& load, bool in_bulk) const;

  int source_;
  FileCache& cache_;
  HotRegion& hot_;
  Sweeper& sweeper_;
  SourceClock& clock_;
  // Not on sshfs: it remembers no missing name, and a lookup holds up all others in its directory.
  bool fetches_names_;
};

}  // namespace augurfs
