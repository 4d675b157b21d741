#include "predict/catalog.h"

#include <cmath>

#include "base/path.h"

namespace augurfs {
namespace {

// A program that reads more of one file than this streams it, and the kernel's readahead serves it well.
constexpr uint64_t kMostUsedBytes = 64 * kMiB;
constexpr uint64_t kLargestOffset = uint64_t{1} << 62U;
// Longer paths are not kept, so that a bound on entries is one on memory.
constexpr size_t kLongestPath = 1024;

// A sweep looks at every name, so it waits for this many removals, and for this share of the names.
constexpr size_t kLeastRemovalsToSweep = 4096;
constexpr size_t kNamesPerRemoval = 8;

// The bits of a saved entry's form, above its votes.
constexpr uint64_t kSavedRead = 8;
constexpr uint64_t kSavedGone = 16;
constexpr uint64_t kSavedNewProgram = 32;

constexpr auto kHalfLife = 7 * 24h;
constexpr uint8_t kMostVotes = 4;
constexpr float kMostHeat = 1e6F;

float heat_at(const Catalog::Entry& entry, WallTime time) {
  const std::chrono::duration<float> passed =
      std::max(0s, std::chrono::floor<std::chrono::seconds>(time) - entry.time);
  return entry.heat * std::exp2(-passed / kHalfLife);
}

float real_up_to(Decoder& in, float most) {
  const float value = in.real();
  return value >= 0 && value <= most ? value : static_cast<float>(in.reject());
}

void put_change(Encoder& out, uint64_t from, uint64_t to) {
  out.signed_number(static_cast<int64_t>(to - from));
}
uint64_t get_changed(Decoder& in, uint64_t from) { return from + static_cast<uint64_t>(in.signed_number()); }
uint64_t seconds_of(const Catalog::Entry& entry) {
  return static_cast<uint64_t>(std::max<int64_t>(0, entry.time.time_since_epoch().count()));
}

// Each is written as it differs from the one before, which was used just before it.
void put_known_file(Encoder& out, const Catalog::Entry& entry, const Catalog::Entry& before) {
  // Only whole directories are shared, so that a search of the file finds every name in it.
  const std::string_view common(entry.path.begin(), std::ranges::mismatch(entry.path, before.path).in1);
  const size_t shared = common.rfind('/') + 1;
  out.number(shared);
  out.text(std::string_view(entry.path).substr(shared));
  const bool new_program = entry.program != before.program;
  out.number(entry.votes | (entry.read ? kSavedRead : 0) | (entry.gone ? kSavedGone : 0) |
             (new_program ? kSavedNewProgram : 0));
  if (new_program) out.word64(static_cast<uint64_t>(entry.program));
  out.real(entry.predictability);
  out.real(entry.heat);
  put_change(out, seconds_of(before), seconds_of(entry));
  put_change(out, before.place.burst, entry.place.burst);
  put_change(out, before.place.step, entry.place.step);
}

// Turns the one before into the next.
void get_known_file(Decoder& in, Catalog::Entry& entry) {
  entry.path.resize(in.number_up_to(entry.path.size()));
  entry.path += in.text();
  const uint64_t form = in.number_up_to(2 * kSavedNewProgram - 1);
  entry.votes = static_cast<uint8_t>(form % kSavedRead);
  entry.read = (form & kSavedRead) != 0;
  entry.gone = (form & kSavedGone) != 0;
  if ((form & kSavedNewProgram) != 0) entry.program = ProgramId{in.word64()};
  entry.predictability = real_up_to(in, 1);
  entry.heat = real_up_to(in, kMostHeat);
  uint64_t seconds = get_changed(in, seconds_of(entry));
  if (seconds > uint64_t{1} << 40U || entry.votes > kMostVotes || entry.path.size() > kLongestPath)
    seconds = in.reject();
  entry.time = std::chrono::sys_seconds(std::chrono::seconds(seconds));
  entry.place.burst = get_changed(in, entry.place.burst);
  entry.place.step = get_changed(in, entry.place.step);
}

}  // namespace

void Catalog::note_use(FileId file, const std::string& path, const Use& use) {
  if (path.size() > kLongestPath) return;
  const size_t known = files_.size();
  Entry& entry = files_.touch(key_of(file));
  if (files_.size() < known) dropped_ += known + 1 - files_.size();
  entry.gone = false;
  // It has been made again beneath the mount.
  if (need_of(file) != Need::name) removed_.erase(key_of(file));
  if (entry.path != path) entry.path = path;
  // Looking at a file that is read by others, as `git status` does, says nothing of its contents.
  const bool reads = need_of(file) == Need::data;
  if (entry.read && !reads) return;
  if (reads && !std::exchange(entry.read, true)) entry.heat = entry.votes = 0;

  entry.heat = std::min(kMostHeat, heat_at(entry, use.time) + 1);
  entry.time = std::chrono::floor<std::chrono::seconds>(use.time);
  if (use.predicted) entry.predictability += ((*use.predicted ? 1.0F : 0.0F) - entry.predictability) / 2;
  if (entry.votes == 0) entry.program = use.program;
  if (entry.program != use.program) {
    --entry.votes;
    return;
  }
  if (entry.votes < kMostVotes) ++entry.votes;
  entry.place = use.place;
}

void Catalog::note_repeat(FileId file) {
  Entry* entry = files_.find(key_of(file));
  if (entry != nullptr && entry->heat < 2) entry->heat = std::min(2.0F, entry->heat + 0.6F);
}

void Catalog::note_write(FileId file) {
  if (Entry* entry = files_.find(key_of(file))) entry->heat /= 2;
}

void Catalog::note_read(FileId file, ProgramId program, Range range) {
  if (find(file) == nullptr || range.offset > kLargestOffset) return;
  range.length = std::min(range.length, kMostUsedBytes);
  RangeSet& used = ranges_.touch(use_id(program, file));
  used.add(range);
  if (total_length(used.ranges()) <= kMostUsedBytes) return;
  used = {};
  used.add(range);
}

void Catalog::note_removal(FileId file) {
  removed_.insert(key_of(file));
  if (removed_.size() >= std::max(kLeastRemovalsToSweep, files_.size() / kNamesPerRemoval)) sweep();
}

void Catalog::note_creation(FileId file) {
  removed_.erase(key_of(file));
  if (Entry* entry = files_.find(key_of(file))) entry->gone = false;
}

void Catalog::forget(FileId file) {
  if (find(file) != nullptr) ++dropped_;
  files_.erase(key_of(file));
}

bool Catalog::lies_in_removed(std::string_view path) const {
  for (; !path.empty() && path != "/"; path = parent_of(path)) {
    if (removed_.contains(file_id(path))) return true;
  }
  return false;
}

void Catalog::sweep() {
  const size_t known = files_.size();
  files_.erase_if([&](FileId /*file*/, Entry& entry) {
    return std::exchange(entry.gone, entry.gone || lies_in_removed(entry.path));
  });
  dropped_ += known - files_.size();
  removed_.clear();
}

std::span<const Range> Catalog::used_ranges(FileId file, ProgramId program) const {
  const RangeSet* used = ranges_.find(use_id(program, file));
  if (const Entry* entry = find(file); used == nullptr && entry != nullptr) {
    used = ranges_.find(use_id(entry->program, file));
  }
  if (used == nullptr) return {};
  return used->ranges();
}

std::vector<Usage> Catalog::uses(WallTime now) const {
  std::vector<Usage> uses;
  uses.reserve(files_.size());
  files_.for_each([&](FileId file, const Entry& entry) {
    const std::span<const Range> ranges = used_ranges(file, entry.program);
    uses.push_back({entry.path,
                    heat_at(entry, now),
                    entry.predictability,
                    entry.read,
                    entry.place,
                    {ranges.begin(), ranges.end()}});
  });
  return uses;
}

void Catalog::save(Encoder& out) const {
  const Entry blank;
  const Entry* before = &blank;
  files_.save(out, [&](const Entry& entry) { put_known_file(out, entry, *std::exchange(before, &entry)); });
  out.number(removed_.size());
  for (const FileId file : removed_) out.word64(static_cast<uint64_t>(file));
  ranges_.save(out, [&](const RangeSet& used) {
    out.number(used.ranges().size());
    for (const Range& range : used.ranges()) {
      out.number(range.offset);
      out.number(range.length);
    }
  });
}

void Catalog::load(Decoder& in) {
  Entry latest;
  files_.load(in, [&](Entry& entry) {
    get_known_file(in, latest);
    entry = latest;
  });
  for (uint64_t left = in.count(); left > 0 && in.ok(); --left) removed_.insert(FileId{in.word64()});
  ranges_.load(in, [&](RangeSet& used) {
    for (uint64_t left = in.count(); left > 0; --left) {
      const uint64_t offset = in.number_up_to(kLargestOffset);
      used.add({offset, in.number_up_to(kLargestOffset)});
    }
  });
}

}  // namespace augurfs
