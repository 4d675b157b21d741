#include "layout/hot_keeper.h"

#include <absl/cleanup/cleanup.h>
#include <sys/statvfs.h>

#include "base/heap.h"
#include "base/log.h"
#include "base/thread.h"

namespace augurfs {
namespace {

constexpr auto kTick = 1s;
// A desktop is never quite still: up to this many requests in a tick count as idle.
constexpr uint64_t kIdleActivity = 10;
constexpr auto kIdleFor = 5s;
constexpr auto kLeastBetweenPacks = 20s;
// Looking things over takes at most this share of the time.
constexpr int kRestPerWork = 50;
// With the erasing that follows, the copy of a deleted file is gone within a minute.
constexpr auto kFirstAudit = 20s;
constexpr auto kAuditEvery = 45s;
constexpr auto kLastAuditTime = 200ms;

constexpr size_t kMostUses = 100'000;
// Unasked, a file is copied only once it has been used more than once.
constexpr double kLeastHeatUnasked = 1.5;
constexpr size_t kThreadsByHand = 16;

}  // namespace

HotKeeper::HotKeeper(int state, int source, Bytes size, const Exclusions& exclusions, HotRegion& region,
                     UsageSource uses)
    : state_(state),
      size_(size),
      exclusions_(exclusions),
      region_(region),
      uses_(std::move(uses)),
      packer_(state, source, region),
      auditor_(source, region),
      next_audit_(Clock::now() + kFirstAudit) {
  region_.set_keeper([this](HotRegion::Call call) {
    if (call == HotRegion::Call::region_read) last_read_ = Clock::now();
    if (!(call == HotRegion::Call::copy_discarded ? has_discards_ : holds_memory_).exchange(true)) wake();
  });
}

Bytes HotKeeper::default_size(int state) {
  struct statvfs disk{};
  if (fstatvfs(state, &disk) != 0) return {};
  const auto whole_mebibytes = [](uint64_t bytes) { return Bytes{bytes / kMiB * kMiB}; };
  const Bytes usual = whole_mebibytes(std::min<uint64_t>(256 * kMiB, disk.f_blocks * disk.f_frsize / 16));
  const Bytes present = RegionFile::present_size(state);
  const uint64_t free = disk.f_bavail * disk.f_frsize;
  if (present == usual || free / 4 >= usual.count) return usual;
  return present >= RegionFile::kSmallest ? present : whole_mebibytes(free / 4);
}

void HotKeeper::open() {
  const Lock lock(working_);
  note(open_region());
  opened_ = true;
}

// Once it has been opened this must not wait for a packing.
void HotKeeper::open_if_present() {
  if (!opened_ && RegionFile::present_size(state_).count > 0) open();
}

Status HotKeeper::open_region() {
  const absl::Cleanup loaded = [this] { region_.end_loading(); };
  const Bytes size = size_.count > 0 ? size_ : RegionFile::present_size(state_);
  if (packer_.is_open() || size < RegionFile::kSmallest) return {};
  TRY(explain(packer_.open(size), "cannot reserve the hot region", "free some space or lower --hot-size"));
  for (const HotGroup& group : region_.groups()) {
    for (const HotEntryPtr& entry : group) {
      if (exclusions_.covers(entry->path)) region_.discard(entry);
    }
  }
  return {};
}

Status HotKeeper::start() {
  // Only an index takes long to read.
  if (const Bytes present = RegionFile::present_size(state_); present.count > 0 && present == size_) {
    region_.begin_loading();
  } else {
    open();
  }
  auto thread = start_thread("augur-keeper", [this] { run(); });
  if (!thread) region_.end_loading();
  thread_ = TRY(std::move(thread));
  return {};
}

void HotKeeper::stop() {
  if (stopping_.exchange(true)) return;
  wake();
  if (thread_.joinable()) thread_.join();
  const Lock lock(working_);
  // Otherwise mounts that are all short would never audit.
  const Clock::time_point deadline = Clock::now() + kLastAuditTime;
  if (!audited_) auditor_.audit([&] { return Clock::now() > deadline; });
  note(packer_.erase_discarded());
}

void HotKeeper::close() {
  stop();
  const Lock lock(working_);
  note(packer_.close());
}

// The count is rough where threads race, which is good enough.
void HotKeeper::note_activity() {
  if (size_.count == 0) return;
  const Clock::time_point now = Clock::now();
  if (now - tick_began_.load() > kTick) {
    tick_began_ = now;
    activity_ = 0;
  }
  // The first request after a packing may be the first of a launch.
  const bool first = !stirred_ && !stirred_.exchange(true);
  if (++activity_ > kIdleActivity || (first && !packing_)) last_busy_ = now;
  if (first) wake();
}

void HotKeeper::wake() {
  const Lock lock(mutex_);
  awake_ = true;
  woken_.notify_one();
}

Result<Packer::Outcome> HotKeeper::pack(const Pace& pace, bool by_hand) {
  stirred_ = false;
  TRY(open_region());
  packing_ = true;
  const absl::Cleanup done = [this] { packing_ = false; };
  std::vector<Usage> uses = uses_();
  std::erase_if(uses, [&](const Usage& use) {
    return (!by_hand && use.heat < kLeastHeatUnasked && !region_.member(file_id(use.path))) ||
           exclusions_.covers(use.path);
  });
  if (uses.size() > kMostUses) {
    std::ranges::nth_element(uses, uses.begin() + kMostUses, std::greater(), &Usage::heat);
    uses.resize(kMostUses);
  }
  auto outcome = explain(packer_.pack(uses, pace, by_hand), "cannot pack the hot region");
  // What the packing itself gave up is no reason for another.
  has_discards_ = false;
  note(packer_.erase_discarded());
  return outcome;
}

Result<Packer::Outcome> HotKeeper::repack() {
  ++repacks_waiting_;
  const Lock lock(working_);
  --repacks_waiting_;
  if (size_.count == 0) return packer_.remove().map([] { return Packer::Outcome(); });
  // What was written a moment ago could not be trusted yet.
  std::this_thread::sleep_for(FileVersion::kSettlingTime);
  auto outcome = pack({kThreadsByHand, [this] { return stopping_.load(); }}, true);
  if (outcome) {
    const Lock inner(mutex_);
    trouble_.clear();
  }
  wake();
  return outcome;
}

Result<uint64_t> HotKeeper::forget(const std::function<bool(const HotEntry&)>& chosen, bool dry_run) {
  ++repacks_waiting_;
  const Lock lock(working_);
  --repacks_waiting_;
  if (RegionFile::present_size(state_).count > 0) TRY(open_region());
  uint64_t count = 0;
  for (const HotGroup& group : region_.groups()) {
    for (const HotEntryPtr& entry : group) {
      if (!chosen(*entry)) continue;
      ++count;
      if (!dry_run) region_.discard(entry);
    }
  }
  if (dry_run) return count;
  // A discarded entry would stay in its group, and be looked up with it.
  region_.publish(region_.groups());
  TRY(packer_.erase_discarded());
  return count;
}

Status HotKeeper::pack_when_idle() {
  const Clock::time_point start = Clock::now();
  const uint64_t written = region_.written_bytes();
  const Clock::time_point audit_overdue = next_audit_ + kIdleFor;
  std::atomic<bool> gave_way = false;
  const auto interrupted = [&] {
    // A long packing also stops for the audit, once it has got somewhere.
    const bool long_enough = Clock::now() > audit_overdue && region_.written_bytes() > written;
    if (stopping_ || repacks_waiting_ > 0 || last_busy_.load() > start || long_enough) gave_way = true;
    return gave_way.load();
  };
  const auto outcome = pack({1, interrupted}, false);
  if (gave_way) {
    stirred_ = true;
    return {};
  }
  const Clock::duration taken = Clock::now() - start;
  const bool only_looked = outcome && outcome->written_files == 0;
  next_pack_ = Clock::now() +
               std::max<Clock::duration>(kLeastBetweenPacks, only_looked ? kRestPerWork * taken : taken);
  return outcome.map([](const Packer::Outcome& /*outcome*/) {});
}

std::optional<Clock::time_point> HotKeeper::do_chores() {
  const Lock lock(working_);
  const Clock::time_point now = Clock::now();
  const Clock::duration quiet_for = now - last_busy_.load();

  const bool audit_due = now >= next_audit_;
  if (audit_due) {
    auditor_.audit([this] { return stopping_.load(); });
    audited_ = true;
    next_audit_ = now + kAuditEvery;
  }
  // A launch is left undisturbed, but not for longer than until the next audit.
  if (audit_due || (has_discards_ && quiet_for >= kTick)) {
    if (has_discards_.exchange(false) && size_.count > 0) stirred_ = true;
    note(packer_.erase_discarded());
  }
  if (now - last_read_.load() >= kIdleFor && holds_memory_.exchange(false)) packer_.release_memory();
  if (quiet_for >= kIdleFor && stirred_ && now >= next_pack_) {
    note(pack_when_idle());
    release_free_memory();
  }

  if (stirred_ || has_discards_ || holds_memory_) return Clock::now() + kTick;
  return packer_.is_open() ? std::optional(next_audit_) : std::nullopt;
}

void HotKeeper::run() {
  note(guarded([&] {
    if (!opened_) open();
    return Status();
  }));
  lower_io_priority();
  while (!stopping_) {
    const auto next = guarded([&]() -> Result<std::optional<Clock::time_point>> { return do_chores(); });
    if (!next) note(Failure(next.error()));
    const std::optional<Clock::time_point> until = next.value_or(Clock::now() + kAuditEvery);
    const Lock lock(mutex_);
    if (!awake_ && until) woken_.wait_for(mutex_, *until - Clock::now());
    if (!awake_ && !until) woken_.wait(mutex_);
    awake_ = false;
  }
}

void HotKeeper::note(const Status& status) {
  if (status) return;
  const Lock lock(mutex_);
  if (std::exchange(trouble_, status.error().text()) != status.error().text()) log_warning(trouble_);
}

std::string HotKeeper::trouble() const {
  const Lock lock(mutex_);
  return trouble_;
}

}  // namespace augurfs
