#pragma once

#include <absl/container/flat_hash_map.h>

#include "base/mutex.h"
#include "layout/hot_index.h"
#include "layout/mount_stamp.h"

namespace augurfs {

// The region's backing file: the index at its head, and pieces behind it. Reading is thread-safe, beside
// one thread that does the rest.
class RegionFile {
 public:
  static constexpr const char* kName = "hot";
  static constexpr Bytes kSmallest{64 * kKiB};

  // Fails if the file comes from a newer release.
  static Status check_version(int state);
  // The size of the file that is there, or 0.
  static Bytes present_size(int state);
  // Makes the file if need be. One of another size is emptied.
  static Result<std::unique_ptr<RegionFile>> open(int state, Bytes size);
  RegionFile(Fd fd, Bytes size) : fd_(std::move(fd)), size_(size) {}

  [[nodiscard]] Bytes size() const { return size_; }
  // False once it has been removed or cut.
  [[nodiscard]] bool is_intact() const;
  [[nodiscard]] Range data_area() const;
  // What an encoded index may take.
  [[nodiscard]] uint64_t index_room() const;

  // ENODATA if none has been written yet.
  Result<HotIndex> load_index();
  // First makes what has been written and erased durable.
  Status save_index(std::string_view encoded);
  // Durably.
  Status drop_index();

  // The mount of the source under which the region is in use, or was when that ended abruptly. As
  // load_index() found it, or as it has been set since.
  [[nodiscard]] MountStamp stamp() const { return stamp_; }
  // Without an index, it is written with the first.
  Status set_stamp(MountStamp stamp);
  // Makes it durable, unless it is. Thread-safe.
  Status secure_stamp();

  // The piece's bytes, as in the file that it was copied from. EBADMSG if they are damaged.
  [[nodiscard]] Result<std::string> read(const Piece& piece) const;
  // Has the device read the piece with much that follows it, unless that has just been done.
  void read_ahead(const Piece& piece);
  // Drops what was read or written from the kernel's cache, where it would be one more copy.
  void release_memory();

  Status write(uint64_t offset, std::string_view bytes);
  // The range reads as zeros afterwards, and stays reserved.
  Status erase(Range range);

  // Bytes a second, by writing to the range, reading it back and erasing it.
  Result<uint64_t> measure_speed(Range free);

 private:
  const Fd fd_;
  const Bytes size_;
  uint64_t index_bytes_ = 0;
  MountStamp stamp_ = MountStamp::none;
  std::atomic<bool> stamp_is_durable_ = true;

  Mutex mutex_;
  absl::flat_hash_map<uint64_t, Clock::time_point> chunks_read_ LOCKED_BY(mutex_);
};

}  // namespace augurfs
