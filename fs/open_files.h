#pragma once

#include <absl/container/flat_hash_map.h>

#include "base/range_set.h"
#include "fs/cursor.h"
#include "fs/node.h"
#include "trace/event.h"

namespace augurfs {

// A file or directory that a process has open.
struct OpenFile {
  OpenFile(NodePtr opened, SharedFd descriptor, int source_flags, uid_t uid, gid_t gid);

  const NodePtr node;
  const SharedFd fd;
  // Those of `fd` that opening it again has to repeat.
  const int flags;
  const uid_t opener_uid;
  const gid_t opener_gid;
  // The event of its opening, from which later ones take their process and path. Missing if it had no path.
  std::optional<Event> opening;
  const bool may_be_mapped_for_writing = (flags & O_ACCMODE) == O_RDWR;
  bool uses_cached_listing = false;
  // It was cold or newborn when it was opened, so its requests have to pass its gate.
  const bool may_change_form = node->form() != nullptr;
  std::unique_ptr<const ColdReader> cold;
  // The kernel has pages that this handle did not read.
  bool kept_pages = false;
  // See fs/handlers/expected_reads.h.
  bool exposes_reads = false;
  bool write_only = false;
  bool fetched_whole = false;
  // Its cold file has been inflated into another inode, and this one may be left to another name.
  std::atomic<bool> is_displaced = false;
  Ledger::Entry fact;

  Mutex mutex;
  // The kernel was told to drop its pages. Once it uses this handle, it has: they are then of this version.
  std::optional<FileVersion> refilling LOCKED_BY(mutex);
  // A read is to update the access time, even if the source is not read.
  bool owes_access_time LOCKED_BY(mutex) = false;
  bool counted_as_hot LOCKED_BY(mutex) = false;
  bool wait_reported LOCKED_BY(mutex) = false;
  uint64_t bytes_read LOCKED_BY(mutex) = 0;
  uint64_t bytes_written LOCKED_BY(mutex) = 0;
  RangeSet ranges_read LOCKED_BY(mutex);
  bool sync_recorded LOCKED_BY(mutex) = false;
  // Its open was a second try, and the kernel does not say whether that had O_TRUNC.
  struct Retried {
    Pid thread;
    // Its node's at the time.
    Clock::time_point doubted_until;
  };
  std::optional<Retried> retried LOCKED_BY(mutex);
  // Of a directory.
  std::optional<Cursor> cursor LOCKED_BY(mutex);

  // The first time only: a hint to the prefetcher that the opener has had to wait for the device.
  std::optional<Event> first_wait() REQUIRES(mutex) {
    if (!opening || std::exchange(wait_reported, true)) return std::nullopt;
    Event hint = *opening;
    hint.time = wall_now();
    hint.op = Op::read;
    hint.waited = true;
    return hint;
  }

  // Call for each request that comes with this handle.
  void note_in_use() REQUIRES(mutex) {
    if (!refilling) return;
    const Lock lock(node->mutex);
    node->pages = std::exchange(refilling, std::nullopt);
  }
};

using OpenFilePtr = std::shared_ptr<OpenFile>;

// The handles that the kernel holds. Thread-safe.
class OpenFiles {
 public:
  OpenFiles(size_t limit, Ledger& ledger) : limit_(limit), ledger_(ledger) {}

  // ENFILE at the limit, which leaves descriptors for everything else to go on working.
  [[nodiscard]] Status check_room() const;
  // Under a new handle, unless it is given that of a dead daemon.
  uint64_t add(OpenFilePtr file, std::optional<uint64_t> inherited);
  // ESTALE for a dead daemon's handle that could not be opened again.
  [[nodiscard]] Result<OpenFilePtr> get(uint64_t handle) const;
  Result<OpenFilePtr> take(uint64_t handle);
  [[nodiscard]] std::vector<OpenFilePtr> all() const;

 private:
  const size_t limit_;
  Ledger& ledger_;
  std::atomic<uint64_t> last_handle_ = ledger_.last_id();
  mutable Mutex mutex_;

  absl::flat_hash_map<uint64_t, OpenFilePtr> files_ LOCKED_BY(mutex_);
};

}  // namespace augurfs
