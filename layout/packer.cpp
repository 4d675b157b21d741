#include "layout/packer.h"

#include <absl/container/flat_hash_set.h>
#include <linux/magic.h>
#include <sys/statfs.h>
#include <unistd.h>

#include "base/checksum.h"
#include "base/file_copy.h"
#include "base/filesystem_kind.h"
#include "base/log.h"
#include "base/sync.h"
#include "base/thread.h"

namespace augurfs {
namespace {

constexpr uint64_t kBatchBytes = 16 * kMiB;
// Passing over a shorter gap costs less than a seek.
constexpr uint64_t kLongestGapInARun = 512 * kKiB;

uint64_t bytes_to_write(const std::vector<Candidate>& group) {
  uint64_t bytes = 0;
  for (const Candidate& candidate : group) bytes += total_length(candidate.missing());
  return bytes;
}

// A group may lie in a few runs, since what changes is written apart from what has not.
bool is_scattered(std::vector<Range> ranges) {
  std::ranges::sort(ranges);
  size_t breaks = 0;
  for (size_t i = 1; i < ranges.size(); ++i)
    breaks += ranges[i].offset > ranges[i - 1].end() + kLongestGapInARun ? 1U : 0U;
  return breaks > 3 + ranges.size() / 64;
}

// Takes from `space` what writing the group would, and returns how many of its bytes would lie badly: those
// that find no room, or all of them if it would be scattered.
uint64_t try_placing(const std::vector<Candidate>& group, FreeSpace& space) {
  std::vector<Range> placed;
  uint64_t left_out = 0;
  space.begin_run(bytes_to_write(group));
  for (const Candidate& candidate : group) {
    add_stored_ranges(candidate.entry, placed);
    for (uint64_t left = total_length(candidate.missing()); left > 0;
         left -= std::min(left, Piece::kMostBytes)) {
      const uint64_t length = std::min(left, Piece::kMostBytes);
      const std::optional<uint64_t> offset = space.take(length);
      if (offset) placed.push_back({*offset, length});
      left_out += offset ? 0 : length;
    }
  }
  const uint64_t all = total_length(placed) + left_out;
  if (is_scattered(std::move(placed))) return all;
  return left_out > all / 32 ? left_out : 0;
}

void forget_pieces(std::vector<Candidate>& group) {
  for (Candidate& candidate : group) candidate.entry.pieces.clear();
}

// A server's clock may be behind ours, so a version that looks old may be of this very tick. It is not once
// it has been known for one.
Status await_servers_clock(const std::vector<std::vector<Candidate>>& groups, const Pace& pace) {
  Clock::duration longest{};
  for (const auto& group : groups) {
    for (const Candidate& candidate : group)
      longest = std::max(longest, candidate.entry.version.settling_time());
  }
  for (const Clock::time_point end = Clock::now() + longest; Clock::now() < end;) {
    if (pace.interrupted()) return fail(EINTR);
    std::this_thread::sleep_for(FileVersion::kSettlingTime);
  }
  return {};
}

// A file's new blocks may still be missing from the source's journal, where its times are already. After a
// power cut its copy would then match it, and hold other bytes.
Status commit_journal(int source) {
  struct statfs disk{};
  const auto top =
      filesystem_kind(source) == FilesystemKind::local ? reopen_quietly(source) : fail(EOPNOTSUPP);
  if (!top || fstatfs(source, &disk) != 0) return {};
  // On ext4 the sync of any directory does it, without writing out everybody's data.
  // It succeeds on one that was mounted read-only, but not on one that an error has made so.
  const Status status = disk.f_type == EXT4_SUPER_MAGIC ? sync_file(top->get()) : check(syncfs(top->get()));
  return explain(status, "cannot sync the source's filesystem", "check its disk, and run fsck");
}

bool is_as_held(const Candidate& candidate) {
  const HotEntry& entry = candidate.entry;
  const auto same_place = [](const Piece& a, const Piece& b) {
    return a.stored == b.stored && a.checksum == b.checksum;
  };
  return candidate.held && std::ranges::equal(entry.pieces, candidate.held->pieces, same_place) &&
         entry.listing == candidate.held->listing && entry.target == candidate.held->target;
}

}  // namespace

Status Packer::open(Bytes size) {
  const bool is_new = RegionFile::present_size(state_) != size;
  file_ = TRY(RegionFile::open(state_, size));
  region_.set_file(file_);
  auto index = file_->load_index();
  const MountStamp stamp = mount_stamp_of(source_);
  const MountStamp found = file_->stamp();
  if (index && (found == MountStamp::none || found == stamp)) {
    device_speed_ = index->device_speed;
    free_space_dirty_ = index->free_space_dirty;
    if (const Status stamped = file_->set_stamp(stamp); !stamped)
      log_warning("cannot write to the hot region: " + stamped.error().text());
    region_.publish(std::move(index->groups));
    return {};
  }
  const bool had_index = index || index.error().code != ENODATA;
  Status dropped = had_index ? file_->drop_index() : Status();
  TRY(file_->set_stamp(stamp));
  if (is_new || !dropped) return dropped;
  region_.end_loading();  // Nobody has to wait for the erasing.
  if (index) log_info("building the hot region again, as the source may have lost power");
  if (had_index && !index) log_warning("building the hot region again: " + index.error().text());
  return file_->erase({0, size.count});
}

Status Packer::close() {
  if (!file_) return {};
  TRY(erase_discarded());
  // The index may still name files that have changed. Their new times have to outlast a power cut.
  if (commit_journal(source_)) TRY(file_->set_stamp(MountStamp::none));
  return file_->secure_stamp();
}

Status Packer::remove() {
  region_.publish({});
  region_.set_file(file_ = nullptr);
  region_.take_discarded();
  saved_checksum_ = 0;
  const Status removed = check(unlinkat(state_, RegionFile::kName, 0));
  if (removed) return sync_directory(state_);
  return removed.error().code == ENOENT ? Status() : removed;
}

Status Packer::save(bool free_space_dirty) {
  const std::string bytes =
      HotIndex{file_->size().count, device_speed_, free_space_dirty, region_.groups()}.encode();
  if (hash64(bytes) == saved_checksum_) return {};
  saved_checksum_ = 0;
  TRY(file_->save_index(bytes));
  saved_checksum_ = hash64(bytes);
  return {};
}

Status Packer::erase_discarded() {
  if (!file_) return {};
  std::vector<Range> stale;
  const std::vector<HotEntryPtr> discarded = region_.take_discarded();
  if (discarded.empty() && !free_space_dirty_) return {};
  for (const HotEntryPtr& entry : discarded) add_stored_ranges(*entry, stale);
  if (std::exchange(free_space_dirty_, true)) stale = {file_->data_area()};
  std::vector<Range> live;
  for (const HotGroup& group : region_.groups()) {
    for (const HotEntryPtr& entry : group) add_stored_ranges(*entry, live);
  }
  // After a crash the index is not to name what has been erased. But erasing matters more than that.
  if (!stale.empty()) std::ignore = save(true);
  for (const Range& range : without(std::move(stale), std::move(live))) TRY(file_->erase(range));
  TRY(faults_.at("pack.erasing"));
  TRY(save(false));
  free_space_dirty_ = false;
  return {};
}

void Packer::release_memory() {
  if (file_) file_->release_memory();
}

Status Packer::replace_if_lost() {
  if (file_->is_intact()) return {};
  const Bytes size = file_->size();
  TRY(remove());
  return open(size);
}

Status Packer::discard_damaged(const Pace& pace) {
  for (const HotGroup& group : region_.groups()) {
    if (pace.interrupted()) return fail(EINTR);
    for (const HotEntryPtr& entry : group) {
      const auto sound = [&](const Piece& piece) {
        file_->read_ahead(piece);
        return file_->read(piece).has_value();
      };
      if (!std::ranges::all_of(entry->pieces, sound)) region_.discard(entry);
    }
  }
  return {};
}

void Packer::add_listings(Groups& groups, uint64_t room, const Pace& pace) const {
  std::vector<Candidate*> directories;
  for (auto& group : groups) {
    for (Candidate& candidate : group) {
      if (candidate.entry.kind == HotEntry::Kind::directory) directories.push_back(&candidate);
    }
  }
  std::ranges::sort(directories, std::greater(), &Candidate::heat);
  constexpr size_t kBatch = 256;
  for (size_t first = 0; first < directories.size() && room > kKiB; first += kBatch) {
    const auto batch = std::span(directories).subspan(first, std::min(kBatch, directories.size() - first));
    in_parallel("augur-pack", pace.threads, batch.size(), [&](size_t i) {
      Candidate& directory = *batch[i];
      if (directory.held) directory.entry.listing = directory.held->listing;
      if (!directory.entry.listing && !pace.interrupted())
        directory.entry.listing = read_listing(source_, directory.entry);
    });
    for (Candidate* directory : batch) {
      const uint64_t bytes = directory->entry.listing ? HotIndex::most_bytes(*directory->entry.listing) : 0;
      if (bytes > room) directory->entry.listing = nullptr;
      room -= bytes > room ? 0 : bytes;
    }
  }
}

FreeSpace Packer::free_space(const Groups& groups) const {
  std::vector<Range> used;
  for (const auto& group : groups) {
    for (const Candidate& candidate : group) add_stored_ranges(candidate.entry, used);
  }
  return {file_->data_area(), std::move(used)};
}

// Gives up the copies of a group if it would then lie well. If that does not help, and more than `tolerated`
// bytes would lie badly, it gives up all copies.
void Packer::make_room_for_runs(Groups& groups, uint64_t tolerated) const {
  FreeSpace space = free_space(groups);
  uint64_t lying_badly = 0;
  for (auto& group : groups) {
    FreeSpace afresh = space;
    const uint64_t bad = try_placing(group, space);
    if (bad == 0) continue;
    std::vector<Candidate> rewritten = group;
    std::vector<Range> given_up;
    for (const Candidate& candidate : group) add_stored_ranges(candidate.entry, given_up);
    afresh.give_back(given_up);
    forget_pieces(rewritten);
    if (try_placing(rewritten, afresh) == 0) {
      forget_pieces(group);
      space = std::move(afresh);
    } else {
      lying_badly += bad;
    }
  }
  if (lying_badly > tolerated) std::ranges::for_each(groups, forget_pieces);
}

void Packer::publish(const Groups& groups) {
  std::vector<HotGroup> published;
  absl::flat_hash_set<HotEntryPtr> kept;
  for (const auto& group : groups) {
    HotGroup& entries = published.emplace_back();
    for (const Candidate& candidate : group) {
      entries.push_back(is_as_held(candidate) ? candidate.held
                                              : std::make_shared<const HotEntry>(candidate.entry));
      kept.insert(entries.back());
    }
  }
  for (const HotGroup& group : region_.groups()) {
    for (const HotEntryPtr& entry : group) {
      if (!entry->pieces.empty() && !kept.contains(entry)) region_.discard(entry);
    }
  }
  region_.publish(std::move(published));
}

// All of it or, if there is no room for that, nothing. Returns how many bytes.
Result<uint64_t> Packer::write_copy(const std::vector<PreparedPiece>& copy, FreeSpace& space,
                                    HotEntry& entry) {
  std::vector<Range> places;
  for (const PreparedPiece& piece : copy) {
    const std::optional<uint64_t> offset = space.take(piece.stored.size());
    if (!offset) {
      space.give_back(places);
      return 0;
    }
    places.push_back({*offset, piece.stored.size()});
  }
  for (size_t i = 0; i < copy.size(); ++i) TRY(file_->write(places[i].offset, copy[i].stored));
  for (size_t i = 0; i < copy.size(); ++i)
    entry.pieces.push_back({copy[i].of_file, places[i], hash64(copy[i].stored)});
  std::ranges::sort(entry.pieces, {}, &Piece::of_file);
  region_.note_written(total_length(places));
  return total_length(places);
}

Status Packer::write_group(std::vector<Candidate>& group, FreeSpace& space, const Pace& pace,
                           Outcome& outcome) {
  space.begin_run(bytes_to_write(group));
  for (auto next = group.begin(); next != group.end();) {
    std::vector<Candidate*> batch;
    for (uint64_t bytes = 0; next != group.end() && bytes < kBatchBytes; ++next) {
      const uint64_t missing = total_length(next->missing());
      if (missing > 0) batch.push_back(&*next);
      bytes += missing;
    }
    std::vector<Result<std::vector<PreparedPiece>>> copies(batch.size(), fail(EINTR));
    in_parallel("augur-pack", pace.threads, batch.size(), [&](size_t i) {
      if (!pace.interrupted())
        copies[i] = guarded([&] { return prepare_copy(source_, *batch[i], device_speed_); });
    });

    for (size_t i = 0; i < batch.size(); ++i) {
      const Result<std::vector<PreparedPiece>>& copy = copies[i];
      const uint64_t bytes = copy ? TRY(write_copy(*copy, space, batch[i]->entry)) : 0;
      outcome.written_files += bytes > 0 ? 1 : 0;
      outcome.written_bytes += bytes;
    }
    if (pace.interrupted()) return fail(EINTR);
  }
  return {};
}

Status Packer::write_missing(Groups& groups, const Pace& pace, bool thorough, Outcome& outcome) {
  TRY(save(true));
  FreeSpace space = free_space(groups);
  if (thorough || device_speed_ == 0)
    device_speed_ = file_->measure_speed(space.largest()).value_or(device_speed_);
  Status written;
  for (auto& group : groups) {
    if (written) written = write_group(group, space, pace, outcome);
  }
  if (Status committed = outcome.written_files > 0 ? commit_journal(source_) : Status(); !committed) {
    std::ranges::for_each(groups, forget_pieces);
    return committed;
  }
  return written ? faults_.at("pack.written") : written;
}

Result<Packer::Outcome> Packer::pack(const std::vector<Usage>& uses, const Pace& pace, bool thorough) {
  TRY(replace_if_lost());
  if (thorough) {
    TRY(discard_damaged(pace));
    if (!file_->load_index()) saved_checksum_ = 0;
  }
  TRY(erase_discarded());
  // The slack lets a file grow without moving its neighbours.
  Room room{file_->data_area().length / 64 * 63, file_->index_room()};
  // Listings get what is left of the index, and at least this.
  const uint64_t for_listings = room.index / 8;
  room.index -= for_listings;
  Groups groups = choose(TRY(survey(source_, region_, uses, region_.groups(), pace)), room);
  if (filesystem_kind(source_) == FilesystemKind::network) TRY(await_servers_clock(groups, pace));
  add_listings(groups, room.index + for_listings - kKiB, pace);
  make_room_for_runs(groups, thorough ? 0 : file_->data_area().length / 8);
  if (pace.interrupted()) return fail(EINTR);

  // What is given up is erased before its place is written to.
  publish(groups);
  TRY(erase_discarded());
  Outcome outcome;
  for (auto& group : groups) {
    for (Candidate& candidate : group) {
      if (candidate.entry.pieces.empty()) continue;
      const auto member = region_.member(file_id(candidate.entry.path));
      if (!member || member->entry != candidate.held) candidate.entry.pieces.clear();  // Discarded meanwhile.
    }
  }

  Status written;
  if (std::ranges::any_of(groups, [](const auto& group) { return bytes_to_write(group) > 0; })) {
    written = write_missing(groups, pace, thorough, outcome);
    publish(groups);
    free_space_dirty_ = !written && written.error().code != EINTR;
  }
  TRY(save(free_space_dirty_));
  release_memory();
  TRY(written);
  return outcome;
}

}  // namespace augurfs
