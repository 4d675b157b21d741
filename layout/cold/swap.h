#pragma once

#include "base/faults.h"
#include "layout/cold/names.h"
#include "layout/cold/notes.h"
#include "layout/shown_times.h"

namespace augurfs {

struct Thawing {
  static constexpr uint64_t kAll = UINT64_MAX;

  // Only this much is kept.
  uint64_t length = kAll;
  // Nobody waits for it, so it is not done to a file that is open or very large, or on a disk that is nearly
  // full.
  bool unasked = false;
  // It is open for writing through the mount, so no other writer can be seen.
  bool mount_writes_it = false;
};

// Turns plain files into cold ones and back. docs/cold-files.md has the steps.
//
// The inode stays the same, and with it the number, owner, mode, ACL and extended attributes. While it is
// being refilled it stands aside, and a synced copy of the cold file has its place. After any failure the
// site holds a whole copy; if the disk itself fails, that may be another inode.
//
// The caller keeps the mount's requests away from the file and its directory's listing. Thread-safe.
class ColdSwap {
 public:
  ColdSwap(int state, int source, ShownTimes& times, const Faults& faults)
      : state_(state), source_(source), times_(times), faults_(faults) {}

  // The slow part, which needs nobody kept away: a verified, synced cold file with no name. EFBIG if it would
  // take more than `most_bytes`.
  [[nodiscard]] Result<Fd> prepare(const Site& site, const Stat& plain, uint64_t most_bytes,
                                   const std::function<bool()>& interrupted) const;
  // EBUSY if anyone has the file open, or has changed it since `plain` was taken.
  [[nodiscard]] Status freeze(const Site& site, const Stat& plain, int prepared) const;
  [[nodiscard]] Status thaw(const Site& site, const Stored& cold, Thawing how) const;
  // For one that is still open, and has no name left.
  [[nodiscard]] Status thaw_removed(int fd, const ColdLabel& label, uint64_t length) const;

  // Hold this from before a plain file is renamed onto the name of a cold one until that is removed.
  [[nodiscard]] SwapNote note_replacement(const Site& site, const Stat& newcomer) const {
    return {state_, SwapNote::Kind::replacing, site, newcomer};
  }
  // Clears up after a crash. Returns how many files were between their forms.
  [[nodiscard]] Result<size_t> recover() const;

 private:
  template <typename Change>
  auto quietly(int directory, const Change& change) const -> decltype(change());
  [[nodiscard]] Status move(const Site& site, const std::string& from, const std::string& to,
                            unsigned flags) const;
  [[nodiscard]] Status drop(const Site& site, const std::string& name) const;
  [[nodiscard]] Status drop_cold(const Site& site, const Stat& ours) const;
  [[nodiscard]] Status sync_names(const Site& site) const;
  [[nodiscard]] Status put_aside(const Site& site, SwapNote& note, int in_sole_use, int prepared) const;
  [[nodiscard]] Status take_over_cold(const Site& site, const SwapNote::Left& left) const;
  [[nodiscard]] Status name_emptied(const Site& site, int original) const;
  [[nodiscard]] Status mend(const Site& site, const SwapNote::Left& left) const;
  [[nodiscard]] Result<Stat> thaw_in_place(const Site& site, const Stored& cold, const std::string& aside,
                                           int original, Thawing how) const;
  [[nodiscard]] Status thaw_afresh(const Site& site, const Stored& cold, const std::string& aside,
                                   int original, Thawing how) const;

  const int state_;
  const int source_;
  ShownTimes& times_;
  const Faults& faults_;
};

// Whether nobody else has the file open or mapped. That stays so while `fd`, which must be the caller's only
// descriptor on it, is open: others wait. EBUSY if someone has.
//
// It takes one of Linux's file leases, which have nothing to do with those of fs/leases.h.
Status take_sole_use(int fd);
Status end_sole_use(int fd);

}  // namespace augurfs
