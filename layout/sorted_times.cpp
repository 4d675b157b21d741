#include "layout/sorted_times.h"

#include <algorithm>

#include "base/checksum.h"
#include "base/codec.h"
#include "base/format.h"

namespace augurfs {
namespace {

constexpr Format kSortedTimesFormat{"sorted table of times", "AUGURTIS", 1};
constexpr size_t kTimesPerBlock = 128;
constexpr size_t kTimesBlockBytes = kTimesPerBlock * TimesRecord::kBytes;
// The number of records, and the checksum of that and the index.
constexpr size_t kTimesTailBytes = 16;

size_t blocks_for_times(size_t records) { return (records + kTimesPerBlock - 1) / kTimesPerBlock; }

Result<std::string> read_times_at(int fd, uint64_t offset, size_t length) {
  std::string bytes(length, '\0');
  bytes.resize(TRY(read_at(fd, bytes, offset)));
  return bytes;
}

}  // namespace

std::optional<TimesRecord> TimesRecord::decode(std::string_view bytes) {
  Decoder in(bytes);
  const auto time = [&] { return WallTime(std::chrono::nanoseconds(static_cast<int64_t>(in.word64()))); };
  const TimesRecord record{in.word64(), time(), time(), time()};
  if (in.word32() != hash32(bytes.substr(0, kBytes - 4)) || !in.ok()) return std::nullopt;
  return record;
}

void TimesRecord::append_to(std::string& bytes) const {
  Encoder out;
  out.word64(inode);
  for (const WallTime time : {real, mtime, ctime})
    out.word64(static_cast<uint64_t>(time.time_since_epoch().count()));
  out.word32(hash32(out.bytes()));
  bytes += out.bytes();
}

Status SortedTimes::check_version(int state) { return kSortedTimesFormat.refuse_newer(state, kFile); }

Result<SortedTimes> SortedTimes::open(int state) {
  SortedTimes table;
  table.fd_ = TRY(open_at(state, kFile, O_RDONLY | O_NOFOLLOW | O_NONBLOCK));
  const int fd = table.fd_.get();
  const auto file_bytes = static_cast<uint64_t>(TRY(stat_of(fd)).st_size);
  TRY(kSortedTimesFormat.check_header(TRY(read_times_at(fd, 0, Format::kHeaderBytes))));
  const std::string tail = TRY(read_times_at(fd, file_bytes - kTimesTailBytes, kTimesTailBytes));
  Decoder in(tail);
  table.size_ = in.word64();
  if (table.size_ > kMostRecords) return fail(EBADMSG);

  const size_t blocks = blocks_for_times(table.size_);
  const std::string index =
      TRY(read_times_at(fd, Format::kHeaderBytes + table.size_ * TimesRecord::kBytes, 8 * (blocks + 1)));
  if (in.word64() != hash64(index)) return fail(EBADMSG);
  for (Decoder firsts(index); table.firsts_.size() < blocks;) table.firsts_.push_back(firsts.word64());
  if (!std::ranges::is_sorted(table.firsts_)) return fail(EBADMSG);
  return table;
}

Result<std::string> SortedTimes::read_block(size_t number) const {
  return read_times_at(fd_.get(), Format::kHeaderBytes + number * kTimesBlockBytes,
                       std::min(kTimesPerBlock, size_ - number * kTimesPerBlock) * TimesRecord::kBytes);
}

std::optional<TimesRecord> SortedTimes::find(uint64_t inode) {
  const auto after = std::ranges::upper_bound(firsts_, inode);
  if (after == firsts_.begin()) return std::nullopt;
  const auto number = static_cast<size_t>(after - firsts_.begin() - 1);
  Block& block = recent_[number % recent_.size()];
  if (block.number != number) {
    auto bytes = read_block(number);
    if (!bytes) return std::nullopt;
    block = {number, std::move(*bytes)};
  }
  // Unlike a binary search, this is not led astray by a damaged neighbour.
  Encoder wanted;
  wanted.word64(inode);
  const std::string_view bytes = block.bytes;
  for (size_t at = 0; at + TimesRecord::kBytes <= bytes.size(); at += TimesRecord::kBytes) {
    if (!std::equal(&bytes[at], &bytes[at + 8], wanted.bytes().data())) continue;
    if (const auto record = TimesRecord::decode(bytes.substr(at))) return record;
  }
  return std::nullopt;
}

Status SortedTimes::verify() const {
  for (size_t number = 0; number < firsts_.size(); ++number) {
    const std::string bytes = TRY(read_block(number));
    for (size_t at = 0; at < bytes.size(); at += TimesRecord::kBytes) {
      if (!TimesRecord::decode(std::string_view(bytes).substr(at))) return fail(EBADMSG);
    }
  }
  return {};
}

Result<SortedTimes> SortedTimes::with(std::vector<TimesRecord> changes, int state, bool repairing) const {
  std::ranges::sort(changes, {}, &TimesRecord::inode);
  std::string bytes = kSortedTimesFormat.header();
  bytes.reserve((size_ + changes.size() + 3) * (TimesRecord::kBytes + 1));
  Encoder index;
  size_t count = 0;
  const auto has_room_for = [&](uint64_t inode) {
    if (count == kMostRecords) return false;
    if (count++ % kTimesPerBlock == 0) index.word64(inode);
    return true;
  };
  auto change = changes.begin();
  // Returns whether `inode` itself was among them.
  const auto add_changes_up_to = [&](uint64_t inode) {
    bool replaced = false;
    for (; change != changes.end() && change->inode <= inode; ++change) {
      replaced = change->inode == inode;
      if (!change->takes_back() && has_room_for(change->inode)) change->append_to(bytes);
    }
    return replaced;
  };

  // A table that is full gives up old records, and not new ones.
  size_t surplus = std::max(size_ + changes.size(), kMostRecords) - kMostRecords;
  for (size_t number = 0; number < firsts_.size(); ++number) {
    const std::string block = repairing ? read_block(number).value_or("") : TRY(read_block(number));
    for (size_t at = 0; at < block.size(); at += TimesRecord::kBytes) {
      const std::string_view stored = std::string_view(block).substr(at, TimesRecord::kBytes);
      const auto record = TimesRecord::decode(stored);
      const bool is_wanted = record && !add_changes_up_to(record->inode);
      if (surplus > 0) {
        --surplus;
      } else if (is_wanted && has_room_for(record->inode)) {
        bytes += stored;
      }
    }
  }
  add_changes_up_to(UINT64_MAX);
  index.word64(count);
  index.word64(hash64(index.bytes()));
  bytes += index.bytes();
  TRY(replace_file(state, kFile, bytes));
  return open(state);
}

}  // namespace augurfs
