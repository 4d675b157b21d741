#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <atomic>
#include <optional>

#include "base/file_version.h"
#include "base/mutex.h"
#include "layout/sorted_times.h"

namespace augurfs {

// The times that the mount shows where the source's are not what programs should see: moving or compressing
// a file stamps it and its directory, and a file that is born hot does not. An entry holds only while the
// inode's real change time is the one that it names, so any other change shows. Thread-safe.
//
// The latest changes are in memory and in a log. When they are many, they are folded into SortedTimes.
class ShownTimes {
 public:
  static constexpr const char* kFile = "times";

  // While one lives, changes to the inode do not show in its change time, nor in a directory's mtime.
  class Hold {
   public:
    // `fd` must outlive it.
    Hold(ShownTimes& times, int fd);
    Hold(const Hold&) = delete;
    Hold& operator=(const Hold&) = delete;
    ~Hold();

   private:
    ShownTimes& times_;
    const int fd_;
    InodeKey key_;
  };

  // Fails if either file comes from a newer release.
  static Status check_version(int state);
  // EBADMSG unless all of both files can be read.
  static Status verify(int state);

  ShownTimes(int state, uint64_t device) : state_(state), device_(device) {}
  void load();
  // Appends what has changed. It is not synced: losing it only makes some times move forward.
  Status flush();
  Status rewrite();
  // Rewrites the file if it was torn or damaged when it was loaded.
  Status mend();

  [[nodiscard]] Stat shown(Stat st) const;
  // The directory is to show that it was changed at `time`.
  void stamp(const Stat& directory, WallTime time);
  // The file is to show this change time.
  void keep(const Stat& file, WallTime ctime);
  // Gives a directory the mtime that it shows, so that this outlasts a change of its attributes or its name.
  void make_true(int directory);
  // The inode has been changed through the mount, and its own times are true again.
  void forget(InodeKey key);

 private:
  struct Entry {
    // The real change times that it stands in for.
    WallTime from;
    WallTime to;
    WallTime mtime;
    WallTime ctime;
    uint32_t holds = 0;

    [[nodiscard]] bool covers(WallTime real) const { return real >= from && (holds > 0 || real <= to); }
  };

  Entry& entry_for(const Stat& st) REQUIRES(mutex_);
  void note_changed(InodeKey key) REQUIRES(mutex_);
  std::optional<Entry> sorted_entry(InodeKey key) const REQUIRES(mutex_);
  bool erase(InodeKey key) REQUIRES(mutex_);
  TimesRecord record_of(InodeKey key) const REQUIRES(mutex_);
  Status fold(bool repairing) REQUIRES(writing_);
  Status rewrite_log() REQUIRES(writing_);

  const int state_;
  const uint64_t device_;
  std::atomic<bool> any_ = false;

  Mutex writing_;
  // How many records the file has; nothing if it cannot be appended to.
  std::optional<uint64_t> records_ LOCKED_BY(writing_);
  bool damaged_ LOCKED_BY(writing_) = false;
  // The sorted file may be sound, so only a repair replaces it.
  bool sorted_unread_ LOCKED_BY(writing_) = false;
  // How many entries the last folding left in memory.
  size_t unfolded_ LOCKED_BY(writing_) = 0;

  mutable Mutex mutex_;
  // It is replaced under both locks, and searched under this one.
  mutable SortedTimes sorted_;
  // These come before what is sorted. A blank one takes that back.
  absl::flat_hash_map<InodeKey, Entry> entries_ LOCKED_BY(mutex_);
  absl::flat_hash_set<InodeKey> changed_ LOCKED_BY(mutex_);
};

}  // namespace augurfs
