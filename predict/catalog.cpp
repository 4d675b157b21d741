#include "predict/catalog.h"

#include <cmath>

namespace augurfs {
namespace {

// A program that reads more of one file than this streams it, and the kernel's readahead serves it well.
constexpr uint64_t kMostUsedBytes = 64 * kMiB;
constexpr uint64_t kLargestOffset = uint64_t{1} << 62U;
// Longer paths are not kept, so that a bound on entries is one on memory.
constexpr size_t kLongestPath = 1024;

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

}  // namespace

void Catalog::note_use(FileId file, const std::string& path, const Use& use) {
  if (path.size() > kLongestPath) return;
  Entry& entry = files_.touch(key_of(file));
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
  files_.save(out, [&](const Entry& entry) {
    out.text(entry.path);
    out.word64(static_cast<uint64_t>(entry.program));
    out.number(entry.votes);
    out.number(entry.read ? 1 : 0);
    out.real(entry.predictability);
    out.real(entry.heat);
    out.number(static_cast<uint64_t>(std::max<int64_t>(0, entry.time.time_since_epoch().count())));
    out.number(entry.place.burst);
    out.number(entry.place.step);
  });
  ranges_.save(out, [&](const RangeSet& used) {
    out.number(used.ranges().size());
    for (const Range& range : used.ranges()) {
      out.number(range.offset);
      out.number(range.length);
    }
  });
}

void Catalog::load(Decoder& in) {
  files_.load(in, [&](Entry& entry) {
    entry.path = in.text();
    entry.program = ProgramId{in.word64()};
    entry.votes = static_cast<uint8_t>(in.number_up_to(kMostVotes));
    entry.read = in.number_up_to(1) != 0;
    entry.predictability = real_up_to(in, 1);
    entry.heat = real_up_to(in, kMostHeat);
    entry.time = std::chrono::sys_seconds(std::chrono::seconds(in.number_up_to(uint64_t{1} << 40U)));
    entry.place.burst = in.number();
    entry.place.step = in.number();
  });
  ranges_.load(in, [&](RangeSet& used) {
    for (uint64_t left = in.count(); left > 0; --left) {
      const uint64_t offset = in.number_up_to(kLargestOffset);
      used.add({offset, in.number_up_to(kLargestOffset)});
    }
  });
}

}  // namespace augurfs
