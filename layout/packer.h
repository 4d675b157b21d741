#pragma once

#include "base/faults.h"
#include "layout/copier.h"
#include "layout/free_space.h"
#include "layout/selection.h"

namespace augurfs {

// Changes the region's file, and tells the HotRegion. One thread at a time.
//
// Nothing here has to be atomic: every piece and the index carry checksums, so a crash at any point loses
// copies and nothing else. The index says when the free space may hold bytes that nobody would erase.
class Packer {
 public:
  struct Outcome {
    uint64_t written_files = 0;
    uint64_t written_bytes = 0;
  };

  Packer(int state, int source, HotRegion& region) : state_(state), source_(source), region_(region) {}

  // Reserves the file, and publishes what it holds. A power cut may leave a file's new bytes with its old
  // times, so that is nothing unless it was closed, or the source has stayed mounted since it was open.
  Status open(Bytes size);
  // Call it once nothing more can be written through the mount.
  Status close();
  Status remove();
  [[nodiscard]] bool is_open() const { return file_ != nullptr; }

  // Brings the region into line with the uses, leaving in place what is still right. If it is interrupted
  // it keeps what it has done. With `thorough` it also reads every copy back, and measures the device anew.
  Result<Outcome> pack(const std::vector<Usage>& uses, const Pace& pace, bool thorough);
  // Erases what has been discarded, and whatever a crash has left in the free space.
  Status erase_discarded();
  void release_memory();

 private:
  using Groups = std::vector<std::vector<Candidate>>;

  Status save(bool free_space_dirty);
  Status replace_if_lost();
  Status discard_damaged(const Pace& pace);
  void add_listings(Groups& groups, uint64_t room, const Pace& pace) const;
  [[nodiscard]] FreeSpace free_space(const Groups& groups) const;
  void make_room_for_runs(Groups& groups, uint64_t tolerated) const;
  void publish(const Groups& groups);
  Result<uint64_t> write_copy(const std::vector<PreparedPiece>& copy, FreeSpace& space, HotEntry& entry);
  Status write_group(std::vector<Candidate>& group, FreeSpace& space, const Pace& pace, Outcome& outcome);
  Status write_missing(Groups& groups, const Pace& pace, bool thorough, Outcome& outcome);

  const int state_;
  const int source_;
  HotRegion& region_;
  const Faults faults_ = Faults::from_environment();
  std::shared_ptr<RegionFile> file_;
  uint64_t device_speed_ = 0;
  bool free_space_dirty_ = false;
  uint64_t saved_checksum_ = 0;
};

}  // namespace augurfs
