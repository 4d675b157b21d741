#include "predict/catalog.h"

namespace augurfs {
namespace {

// A program that reads more of one file than this streams it, and the kernel's readahead serves it well.
constexpr uint64_t kMostUsedBytes = 64 * kMiB;
constexpr uint64_t kLargestOffset = uint64_t{1} << 62U;
// Longer paths are not kept, so that a bound on entries is one on memory.
constexpr size_t kLongestPath = 1024;

}  // namespace

void Catalog::note_use(FileId file, const std::string& path, ProgramId program) {
  if (path.size() > kLongestPath) return;
  Entry& entry = files_.touch(key_of(file));
  if (entry.path != path) entry.path = path;
  if (need_of(file) != Need::name || entry.last_program == ProgramId{}) entry.last_program = program;
}

void Catalog::note_read(FileId file, ProgramId program, Range range) {
  if (find(file) == nullptr || range.offset > kLargestOffset) return;
  range.length = std::min(range.length, kMostUsedBytes);
  RangeSet& used = ranges_.touch(use_id(program, file));
  used.add(range);
  if (used.bytes() <= kMostUsedBytes) return;
  used = {};
  used.add(range);
}

std::span<const Range> Catalog::used_ranges(FileId file, ProgramId program) const {
  const RangeSet* used = ranges_.find(use_id(program, file));
  if (const Entry* entry = find(file); used == nullptr && entry != nullptr) {
    used = ranges_.find(use_id(entry->last_program, file));
  }
  if (used == nullptr) return {};
  return used->ranges();
}

void Catalog::save(Encoder& out) const {
  files_.save(out, [&](const Entry& entry) {
    out.text(entry.path);
    out.word64(static_cast<uint64_t>(entry.last_program));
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
    entry.last_program = ProgramId{in.word64()};
  });
  ranges_.load(in, [&](RangeSet& used) {
    for (uint64_t left = in.count(); left > 0; --left) {
      const uint64_t offset = in.number_up_to(kLargestOffset);
      used.add({offset, in.number_up_to(kLargestOffset)});
    }
  });
}

}  // namespace augurfs
