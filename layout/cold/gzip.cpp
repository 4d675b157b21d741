#include "layout/cold/gzip.h"

#include <unistd.h>
#include <zlib.h>

#include <algorithm>
#include <climits>

#include "base/checksum.h"
#include "base/codec.h"
#include "base/deflate.h"
#include "base/format.h"

namespace augurfs {
namespace {

using namespace std::string_view_literals;

constexpr Format kColdFormat{"cold file", "AUGURCLD", 1};
constexpr uint64_t kBlock = ColdReader::kBlockBytes;
constexpr uint64_t kLargestCold = uint64_t{1} << 60U;
// A gzip header, the length of its extra field, and the name and length of our part of that.
constexpr uint64_t kMemberHead = 16;
constexpr uint64_t kLabelBytes = Format::kHeaderBytes + 20;
constexpr uint64_t kIndexEntry = 16;
// An extra field holds under 64 KiB, so a longer index goes on in further members.
constexpr uint64_t kEntriesInAMember = 2048;
constexpr std::string_view kBlockEnd = "\0\0\xff\xff"sv;
constexpr std::string_view kLastBlock = "\x03\0"sv;
constexpr std::string_view kEmptyMemberEnd = "\x03\0\0\0\0\0\0\0\0\0"sv;

uint32_t check_of(const ColdLabel& label) {
  Encoder out;
  out.word64(label.size);
  out.word64(label.blocks);
  out.raw(label.name);
  return hash32(out.bytes());
}

uint32_t check_of(std::string_view plain, uint64_t number, uint32_t seed) {
  return static_cast<uint32_t>(hash64(plain, (uint64_t{seed} << 32U) + number));
}

// Where everything but the blocks lies follows from the label.
struct Framing {
  const ColdLabel& label;
  const uint64_t blocks = (label.size + kBlock - 1) / kBlock;
  const uint64_t members = std::max<uint64_t>(1, (blocks + kEntriesInAMember - 1) / kEntriesInAMember);

  [[nodiscard]] uint64_t index_bytes(uint64_t member) const {
    return kIndexEntry * std::min(kEntriesInAMember, blocks - member * kEntriesInAMember);
  }
  [[nodiscard]] uint64_t name_offset() const { return kMemberHead + kLabelBytes + index_bytes(0); }
  [[nodiscard]] uint64_t index_offset(uint64_t member) const {
    if (member == 0) return kMemberHead + kLabelBytes;
    const uint64_t between = kEmptyMemberEnd.size() + kMemberHead;
    return name_offset() + label.name.size() + 1 + member * between +
           (member - 1) * kEntriesInAMember * kIndexEntry;
  }
  [[nodiscard]] uint64_t entry_offset(uint64_t block) const {
    return index_offset(block / kEntriesInAMember) + block % kEntriesInAMember * kIndexEntry;
  }
  [[nodiscard]] uint64_t data_offset() const {
    return members == 1 ? name_offset() + label.name.size() + 1
                        : index_offset(members - 1) + index_bytes(members - 1);
  }

  // Gives `put` each fixed part with its offset.
  template <typename Put>
  Status for_each_part(const Put& put) const {
    for (uint64_t member = 0; member < members; ++member) {
      const auto length = static_cast<uint32_t>(index_bytes(member) + (member == 0 ? kLabelBytes : 0));
      Encoder out;
      if (member > 0) out.raw(kEmptyMemberEnd);
      out.raw(member == 0 ? "\x1f\x8b\x08\x0c\0\0\0\0\0\x03"sv : "\x1f\x8b\x08\x04\0\0\0\0\0\x03"sv);
      out.raw(std::string{static_cast<char>(length + 4), static_cast<char>((length + 4) >> 8U), 'A', 'F',
                          static_cast<char>(length), static_cast<char>(length >> 8U)});
      if (member == 0) {
        out.raw(kColdFormat.header());
        out.word64(label.size);
        out.word64(label.blocks);
        out.word32(check_of(label));
      }
      TRY(put(out.bytes(), index_offset(member) - out.bytes().size()));
    }
    return put(label.name + '\0', name_offset());
  }
};

uint32_t add_to_crc(uint32_t crc, std::string_view bytes) {
  return static_cast<uint32_t>(
      crc32(crc, reinterpret_cast<const Bytef*>(bytes.data()), static_cast<uInt>(bytes.size())));
}

std::string trailer_of(uint32_t crc, uint64_t size) {
  Encoder out;
  out.raw(kLastBlock);
  out.word32(crc);
  out.word32(static_cast<uint32_t>(size));
  return out.bytes();
}

// Shorter where the file ends.
Result<std::string> bytes_at(int fd, Range range) {
  std::string bytes(range.length, '\0');
  bytes.resize(TRY(read_at(fd, bytes, range.offset)));
  return bytes;
}

}  // namespace

Result<uint64_t> write_cold(int plain, const ColdLabel& label, const Compression& compression) {
  const auto put = [&](std::string_view bytes, uint64_t offset) {
    return compression.to < 0 ? Status() : write_at(compression.to, bytes, offset);
  };
  const Framing framing{label};
  const uint32_t seed = check_of(label);
  TRY(framing.for_each_part(put));
  uint64_t end = framing.data_offset();
  uint32_t crc = 0;
  for (uint64_t number = 0; number < framing.blocks; ++number) {
    if (compression.interrupted()) return fail(EINTR);
    const Range part{number * kBlock, std::min(kBlock, label.size - number * kBlock)};
    const std::string bytes = TRY(bytes_at(plain, part));
    if (bytes.size() != part.length) return fail(ESTALE);
    crc = add_to_crc(crc, bytes);
    const std::string packed = Deflater(Effort::usual).piece(bytes).append(kBlockEnd);
    if (end + packed.size() > compression.most_bytes) return fail(EFBIG);
    Encoder entry;
    entry.word64(end);
    entry.word32(static_cast<uint32_t>(packed.size()));
    entry.word32(check_of(bytes, number, seed));
    TRY(put(entry.bytes(), framing.entry_offset(number)));
    TRY(put(packed, end));
    end += packed.size();
  }
  const std::string trailer = trailer_of(crc, label.size);
  if (end + trailer.size() > compression.most_bytes) return fail(EFBIG);
  TRY(put(trailer, end));
  return end + trailer.size();
}

Result<ColdLabel> ColdReader::label_of(int fd) {
  const std::string head = TRY(bytes_at(fd, {kMemberHead, kLabelBytes}));
  TRY(kColdFormat.check_header(head));
  Decoder in(std::string_view(head).substr(Format::kHeaderBytes));
  ColdLabel label;
  label.size = in.word64();
  label.blocks = in.word64();
  if (label.size > kLargestCold || label.blocks > kLargestCold / S_BLKSIZE) return fail(EBADMSG);
  label.name = TRY(bytes_at(fd, {Framing{label}.name_offset(), NAME_MAX}));
  label.name.resize(std::min(label.name.size(), label.name.find('\0')));
  if (in.word32() != check_of(label) || !in.ok()) return fail(EBADMSG);
  return label;
}

ColdReader::ColdReader(ColdLabel label) : label_(std::move(label)), seed_(check_of(label_)) {}

Result<ColdReader::Block> ColdReader::read_block(int fd, uint64_t number) const {
  const std::string entry = TRY(bytes_at(fd, {Framing{label_}.entry_offset(number), kIndexEntry}));
  Decoder in(entry);
  Block block{number, {in.word64(), in.word32()}, {}};
  if (block.stored.offset > kLargestCold || block.stored.length > 2 * kBlock) return fail(EIO);
  const std::string packed = TRY(bytes_at(fd, block.stored));
  if (!packed.ends_with(kBlockEnd)) return fail(EIO);
  block.plain = Inflater().piece({packed.data(), packed.size() - kBlockEnd.size()}, kBlock).value_or("");
  if (block.plain.size() != std::min(kBlock, label_.size - number * kBlock) ||
      in.word32() != check_of(block.plain, number, seed_))
    return fail(EIO);
  return block;
}

Result<size_t> ColdReader::read(int fd, std::span<char> buffer, uint64_t offset) const {
  size_t done = 0;
  while (done < buffer.size() && offset + done < label_.size) {
    const uint64_t number = (offset + done) / kBlock;
    std::shared_ptr<const Block> block = [&] {
      const Lock lock(mutex_);
      return last_;
    }();
    if (!block || block->number != number) block = std::make_shared<const Block>(TRY(read_block(fd, number)));
    const size_t copied = block->plain.copy(&buffer[done], buffer.size() - done, (offset + done) % kBlock);
    done += copied;
    const Lock lock(mutex_);
    if (copied < block->plain.size()) last_ = std::move(block);
  }
  return done;
}

Status ColdReader::inflate(int fd, int to, uint64_t length) const {
  constexpr size_t kPage = 4096;
  length = std::min(length, label_.size);
  for (uint64_t at = 0; at < length; at += kBlock) {
    const Block block = TRY(read_block(fd, at / kBlock));
    const std::string_view bytes = std::string_view(block.plain).substr(0, length - at);
    const size_t step = label_.is_sparse() ? kPage : bytes.size();
    for (size_t start = 0; start < bytes.size(); start += step) {
      const std::string_view part = bytes.substr(start, step);
      if (!label_.is_sparse() || part.find_first_not_of('\0') != std::string_view::npos)
        TRY(write_at(to, part, at + start));
    }
  }
  return check(ftruncate(to, static_cast<off_t>(length)));
}

Status ColdReader::verify(int fd, const std::function<bool()>& interrupted) const {
  const auto expect = [&](std::string_view bytes, uint64_t offset) -> Status {
    return TRY(bytes_at(fd, {offset, bytes.size()})) == bytes ? Status() : fail(EIO);
  };
  const Framing framing{label_};
  TRY(framing.for_each_part(expect));
  uint64_t end = framing.data_offset();
  uint32_t crc = 0;
  for (uint64_t number = 0; number < framing.blocks; ++number) {
    if (interrupted()) return fail(EINTR);
    const Block block = TRY(read_block(fd, number));
    if (std::exchange(end, block.stored.end()) != block.stored.offset) return fail(EIO);
    crc = add_to_crc(crc, block.plain);
  }
  const std::string trailer = trailer_of(crc, label_.size);
  if (static_cast<uint64_t>(TRY(stat_of(fd)).st_size) != end + trailer.size()) return fail(EIO);
  return expect(trailer, end);
}

}  // namespace augurfs
