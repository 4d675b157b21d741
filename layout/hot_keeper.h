#pragma once

#include <atomic>
#include <thread>

#include "layout/auditor.h"
#include "layout/packer.h"
#include "trace/exclusions.h"

namespace augurfs {

// Looks after the hot region: packs it when the mount is idle, and erases the copies of files that have
// gone. What goes wrong here is logged, and costs only speed. Thread-safe.
class HotKeeper {
 public:
  using UsageSource = std::function<std::vector<Usage>()>;

  // A `size` of 0 packs nothing. A region that is there is then left, and still kept free of deleted files.
  HotKeeper(int state, int source, Bytes size, const Exclusions& exclusions, HotRegion& region,
            UsageSource uses);
  ~HotKeeper() { stop(); }

  // 256 MiB, or less on a small or full disk.
  static Bytes default_size(int state);

  // Reserves the region and reads its index.
  void open();
  // The same, if there is a region: it makes none.
  void open_if_present();
  // It opens the region too, and does not wait for the index to be read.
  Status start();
  // Interrupts any packing, and erases what is waiting to be.
  void stop();
  // Stops it too. See Packer::close().
  void close();

  // Call for each request that has to do with a file's contents. It never waits for packing.
  void note_activity();
  // Packs now, at full speed. With a size of 0 it removes the region.
  Result<Packer::Outcome> repack();
  // Erases the entries that `chosen` is true of, with their names and copies, now. Returns how many. A dry
  // run only counts.
  Result<uint64_t> forget(const std::function<bool(const HotEntry&)>& chosen, bool dry_run);

  [[nodiscard]] std::string trouble() const;

 private:
  Status open_region() REQUIRES(working_);
  Result<Packer::Outcome> pack(const Pace& pace, bool by_hand) REQUIRES(working_);
  Status pack_when_idle() REQUIRES(working_);
  // Returns when it has to be called again, if ever.
  std::optional<Clock::time_point> do_chores();
  void wake();
  void note(const Status& status);
  void run();

  const int state_;
  const Bytes size_;
  const Exclusions& exclusions_;
  HotRegion& region_;
  const UsageSource uses_;

  std::atomic<uint64_t> activity_ = 0;
  std::atomic<Clock::time_point> tick_began_;
  std::atomic<Clock::time_point> last_busy_ = Clock::now();
  std::atomic<Clock::time_point> last_read_;
  std::atomic<bool> packing_ = false;
  // Something has happened that a packing has not yet taken into account.
  std::atomic<bool> stirred_ = false;
  std::atomic<bool> has_discards_ = false;
  std::atomic<bool> holds_memory_ = false;
  std::atomic<int> repacks_waiting_ = 0;
  std::atomic<bool> opened_ = false;
  std::atomic<bool> stopping_ = false;

  Mutex working_;
  Packer packer_ LOCKED_BY(working_);
  Auditor auditor_ LOCKED_BY(working_);
  bool audited_ LOCKED_BY(working_) = false;
  Clock::time_point next_pack_ LOCKED_BY(working_);
  Clock::time_point next_audit_ LOCKED_BY(working_);

  mutable Mutex mutex_;
  Condition woken_;
  bool awake_ LOCKED_BY(mutex_) = false;
  std::string trouble_ LOCKED_BY(mutex_);

  std::jthread thread_;
};

}  // namespace augurfs
