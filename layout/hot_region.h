#pragma once

#include <absl/container/flat_hash_map.h>

#include <functional>
#include <span>

#include "base/scatter.h"
#include "layout/region_file.h"
#include "trace/file_id.h"

namespace augurfs {

// What the hot region holds now, for those who read from it. An entry is only ever given to a caller who
// shows the source's current attributes, and they must match. Thread-safe.
class HotRegion {
 public:
  struct Counts {
    uint64_t files = 0;
    uint64_t directories = 0;
    uint64_t bytes = 0;
    uint64_t groups = 0;
  };

  struct Member {
    HotEntryPtr entry;
    // Its group, and which layout that belongs to.
    std::shared_ptr<const HotGroup> group;
  };

  // Why the keeper is called.
  enum class Call : uint8_t { copy_discarded, region_read };

  // A region that is not `serving` finds nothing, and is only kept free of deleted files.
  HotRegion(uint64_t device, bool serving) : device_(device), serving_(serving) {}

  // A copy that turns out to be of an older version is discarded.
  HotEntryPtr find(const Stat& st);
  [[nodiscard]] bool has_copy(InodeKey key) const;
  // Fills the memory from the entry's pieces, which must cover it. A damaged copy is discarded.
  Status read(const HotEntryPtr& entry, std::span<const iovec> memory, uint64_t offset, bool read_ahead);
  // Whether the directory is known not to hold the name.
  bool lacks(const Stat& directory, std::string_view name);

  // Call it before an existing file is opened for writing. The first time it waits for the disk.
  void prepare_for_writing();
  // The file has been changed or removed: its copy is no longer served, and will be erased.
  void discard(InodeKey key);
  void discard(const HotEntryPtr& entry);

  [[nodiscard]] bool is_loading() const { return loading_; }
  void await_index() const { loading_.wait(true); }
  // Unchecked against the source.
  [[nodiscard]] std::optional<Member> member(FileId file) const;
  [[nodiscard]] Counts counts() const;
  [[nodiscard]] uint64_t written_bytes() const { return written_bytes_; }
  [[nodiscard]] uint64_t device() const { return device_; }

  // The rest is for the keeper. It is called with no mutex held.
  void set_keeper(std::function<void(Call)> keeper) { keeper_ = std::move(keeper); }
  // From the first until the second the index is being read. A request for a copy then finds none, and goes
  // to the source; whoever discards one, or plans by its group, waits.
  void begin_loading() { loading_ = true; }
  void end_loading() {
    loading_ = false;
    loading_.notify_all();
  }
  // Changes with each publish().
  [[nodiscard]] uint64_t layout() const { return layout_; }
  void note_written(uint64_t bytes) { written_bytes_ += bytes; }
  void set_file(std::shared_ptr<RegionFile> file);
  [[nodiscard]] std::vector<HotGroup> groups() const;
  // Entries that have been discarded since the last take_discarded() are left out.
  void publish(std::vector<HotGroup> groups);
  std::vector<HotEntryPtr> take_discarded();

 private:
  [[nodiscard]] bool is_live(const HotEntryPtr& entry) const REQUIRES(mutex_);
  [[nodiscard]] HotEntryPtr entry_of(InodeKey key) const;
  [[nodiscard]] std::shared_ptr<RegionFile> file() const;

  const uint64_t device_;
  const bool serving_;
  std::atomic<uint64_t> written_bytes_ = 0;
  std::atomic<bool> loading_ = false;
  std::atomic<uint64_t> layout_ = 0;
  std::function<void(Call)> keeper_ = [](Call /*call*/) {};

  mutable Mutex mutex_;
  std::shared_ptr<RegionFile> file_ LOCKED_BY(mutex_);
  std::vector<std::shared_ptr<const HotGroup>> groups_ LOCKED_BY(mutex_);
  absl::flat_hash_map<uint64_t, HotEntryPtr> by_inode_ LOCKED_BY(mutex_);
  absl::flat_hash_map<FileId, Member> by_path_ LOCKED_BY(mutex_);
  std::vector<HotEntryPtr> discarded_ LOCKED_BY(mutex_);
};

}  // namespace augurfs
