#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/flat_hash_map.h>

#include <functional>
#include <memory>
#include <span>

#include "base/file_version.h"
#include "cache/eviction.h"
#include "cache/page_pool.h"
#include "predict/usage.h"

namespace augurfs {

// Copies of files, or of parts of them, in page-locked memory. A copy belongs to one version of one inode,
// and is only ever given to a caller who shows that version. Thread-safe.
class FileCache {
  struct Block;

 public:
  static constexpr uint64_t kBlockBytes = kCopyBlock;

  enum class Reason : uint8_t {
    idle_guess,  // Predicted for a process that has not had to wait: it displaces nothing that was used.
    guess,
    request,  // Asked for by hand.
    pin,
  };

  enum class Origin : uint8_t { source, hot_region };

  // Fills the memory from the file at the offset, and says where the bytes came from.
  using Reader = std::function<Result<Origin>(std::span<const iovec> memory, uint64_t offset)>;

  struct Load {
    InodeKey key;
    FileVersion version;
    std::span<const Range> ranges;
    ProcessId owner{};
    Reason reason = Reason::guess;
  };

  // Cached bytes, which stay in place while it lives.
  struct Slice {
    std::vector<iovec> memory;
    size_t bytes = 0;
    Origin origin = Origin::source;
    std::vector<std::shared_ptr<const Block>> blocks;
  };

  struct Holding {
    uint64_t bytes = 0;
    bool pinned = false;
  };

  struct Counts {
    uint64_t files = 0;
    uint64_t pinned_bytes = 0;
    uint64_t issued = 0;
    uint64_t used = 0;
    uint64_t wasted = 0;
    uint64_t served_bytes = 0;
    PagePool::Usage memory;
  };

  // `shelf_life` is for a source whose versions can miss a change. A copy that was not asked for by hand then
  // serves one open, within that time.
  explicit FileCache(Bytes limit, std::optional<Clock::duration> shelf_life = {})
      : limit_(limit), shelf_life_(shelf_life), pool_(limit) {}

  // Reads what is missing of the ranges, and returns when it is in. ENOSPC if room could not be made. The
  // caller vouches that the version has settled; `read` must fail if the file has changed since.
  Status load(const Load& load, const Reader& read);

  // The bytes, cut at the end of the file, if all are here. Waits for those that are on their way.
  std::optional<Slice> read(InodeKey key, const FileVersion& version, Range range);
  // Counts a use. False if there is no copy of this version.
  bool note_open(InodeKey key, const FileVersion& version);
  // Drops a copy that has served its one open.
  void note_close(InodeKey key);

  [[nodiscard]] bool holds(InodeKey key) const;
  [[nodiscard]] std::optional<Holding> holding(InodeKey key, const FileVersion& version) const;

  // Also disowns a load in progress. Returns whether there was a copy.
  bool drop(InodeKey key);
  void drop_unpinned();
  // Returns how many files were held.
  size_t drop_all();
  void abandon(ProcessId owner);

  [[nodiscard]] Bytes limit() const { return limit_; }
  [[nodiscard]] Counts counts() const;

 private:
  struct Block {
    PagePool::Pages pages;
    size_t length;
    enum class State : uint8_t { loading, ready, failed } state = State::loading;
    Origin origin = Origin::source;
  };

  struct Entry {
    FileVersion version;
    absl::btree_map<uint64_t, std::shared_ptr<Block>> blocks;
    uint64_t bytes = 0;
    bool pinned = false;
    bool unused_guess = false;
    // Set if it has a shelf life.
    std::optional<Clock::time_point> expires;
    bool opened = false;

    [[nodiscard]] bool has_expired() const { return expires && Clock::now() > *expires; }
  };

  // Adjacent blocks that one read fills.
  struct Claim {
    uint64_t first = 0;
    std::vector<std::shared_ptr<Block>> blocks;
  };

  Status load_range(const Load& load, Range range, const Reader& read, bool& begun);
  Result<Claim> claim(const Load& load, uint64_t first, uint64_t end, bool begun) REQUIRES(mutex_);
  Entry& entry_for(const Load& load) REQUIRES(mutex_);
  std::optional<PagePool::Pages> allocate(const Load& load, size_t bytes) REQUIRES(mutex_);
  Entry* find(InodeKey key, const FileVersion& version) REQUIRES(mutex_);
  void mark_used(InodeKey key, Entry& entry) REQUIRES(mutex_);
  void pin(InodeKey key, Entry& entry) REQUIRES(mutex_);
  bool erase(InodeKey key) REQUIRES(mutex_);

  const Bytes limit_;
  const std::optional<Clock::duration> shelf_life_;
  PagePool pool_;
  mutable Mutex mutex_;
  Condition block_settled_;
  absl::flat_hash_map<InodeKey, Entry> entries_ LOCKED_BY(mutex_);
  EvictionOrder order_ LOCKED_BY(mutex_);
  Counts counts_ LOCKED_BY(mutex_);
};

}  // namespace augurfs
