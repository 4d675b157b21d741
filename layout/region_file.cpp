#include "layout/region_file.h"

#include <unistd.h>

#include "base/checksum.h"
#include "base/codec.h"
#include "base/deflate.h"
#include "base/format.h"

namespace augurfs {
namespace {

constexpr Format kFormat{"hot region", "AUGURHOT", 1};
// The format's header, then the length of the deflated index, the stamp, and the index's checksum.
constexpr uint64_t kStampOffset = Format::kHeaderBytes + 4;
constexpr uint64_t kHeadBytes = Format::kHeaderBytes + 16;
constexpr uint64_t kLargestIndexArea = 32 * kMiB;

constexpr uint64_t kChunkBytes = kMiB;
constexpr uint64_t kChunksAhead = 2;
// The kernel cuts a request for readahead down to the device's setting, which is rarely less than this.
constexpr uint64_t kAdviceBytes = 128 * kKiB;
constexpr auto kChunkStays = 5s;

off_t as_offset(uint64_t bytes) { return static_cast<off_t>(bytes); }

Result<std::string> read_exactly(int fd, Range range) {
  std::string bytes(range.length, '\0');
  if (TRY(read_at(fd, bytes, range.offset)) != range.length)
    return fail(EBADMSG, "the hot region is damaged");
  return bytes;
}

// Where space cannot be reserved, as on many network filesystems, the file is sparse.
Status reserve(int fd, Bytes size) {
  if (fallocate(fd, 0, 0, as_offset(size.count)) == 0) return {};
  return errno == EOPNOTSUPP ? check(ftruncate(fd, as_offset(size.count))) : fail_errno();
}

}  // namespace

Status RegionFile::check_version(int state) { return kFormat.refuse_newer(state, kName); }

Bytes RegionFile::present_size(int state) {
  const auto st = stat_at(state, kName);
  return {st ? static_cast<uint64_t>(st->st_size) : 0};
}

Result<std::unique_ptr<RegionFile>> RegionFile::open(int state, Bytes size) {
  Fd fd = TRY(open_at(state, kName, O_RDWR | O_CREAT | O_NOFOLLOW | O_NOATIME, 0600));
  if (const Bytes present = present_size(state); present != size) {
    TRY(check(ftruncate(fd.get(), 0)));
    // A power cut must not bring the old index back.
    if (present.count > 0) TRY(check(fsync(fd.get())));
    if (Status reserved = reserve(fd.get(), size); !reserved) {
      unlinkat(state, kName, 0);
      return Failure(reserved.error());
    }
  }
  posix_fadvise(fd.get(), 0, 0, POSIX_FADV_RANDOM);
  return std::make_unique<RegionFile>(std::move(fd), size);
}

bool RegionFile::is_intact() const {
  const auto st = stat_of(fd_.get());
  return st && st->st_nlink > 0 && st->st_size == as_offset(size_.count);
}

Range RegionFile::data_area() const {
  // Small regions are given relatively more, since small files have larger entries for their size.
  const uint64_t start =
      std::min({size_.count / 4, 256 * kKiB + size_.count / 16, kLargestIndexArea}) / 4096 * 4096;
  return {start, size_.count - start};
}

// Deflating may add a little.
uint64_t RegionFile::index_room() const { return data_area().offset - data_area().offset / 256 - 256; }

Result<HotIndex> RegionFile::load_index() {
  const std::string head = TRY(read_exactly(fd_.get(), {0, kHeadBytes}));
  if (head == std::string(kHeadBytes, '\0')) return fail(ENODATA);
  TRY(kFormat.check_header(head));
  Decoder in(std::string_view(head).substr(Format::kHeaderBytes));
  const uint64_t length = std::min<uint64_t>(in.word32(), data_area().offset - kHeadBytes);
  const MountStamp stamp{in.word32()};
  const std::string packed = TRY(read_exactly(fd_.get(), {kHeadBytes, length}));
  if (in.word64() != hash64(packed)) return fail(EBADMSG, "the hot region is damaged");
  HotIndex index = TRY(HotIndex::decode(TRY(Inflater().piece(packed, data_area().offset)), data_area()));
  if (index.region_bytes != size_.count) return fail(EBADMSG, "the hot region has been cut or extended");
  index_bytes_ = kHeadBytes + length;
  if (stamp_ == MountStamp::none) stamp_ = stamp;
  return index;
}

Status RegionFile::save_index(std::string_view encoded) {
  if (encoded.size() > index_room()) return fail(EFBIG);
  const std::string packed = Deflater(Effort::fastest).piece(encoded);
  Encoder out;
  out.raw(kFormat.header());
  out.word32(static_cast<uint32_t>(packed.size()));
  out.word32(static_cast<uint32_t>(stamp_));
  out.word64(hash64(packed));
  out.raw(packed);
  std::string bytes = out.bytes();
  // Nothing is left of a longer index, with the names that it held.
  bytes.resize(std::max<size_t>(bytes.size(), std::exchange(index_bytes_, bytes.size())));
  TRY(check(fdatasync(fd_.get())));
  TRY(write(0, bytes));
  return check(fdatasync(fd_.get()));
}

Status RegionFile::set_stamp(MountStamp stamp) {
  stamp_ = stamp;
  if (index_bytes_ == 0) return {};
  Encoder out;
  out.word32(static_cast<uint32_t>(stamp));
  stamp_is_durable_ = false;
  return write(kStampOffset, out.bytes());
}

Status RegionFile::secure_stamp() {
  if (stamp_is_durable_) return {};
  const Status synced = check(fdatasync(fd_.get()));
  stamp_is_durable_ = true;
  return synced;
}

Status RegionFile::drop_index() {
  index_bytes_ = 0;
  TRY(write(0, std::string(kHeadBytes, '\0')));
  return check(fdatasync(fd_.get()));
}

Result<std::string> RegionFile::read(const Piece& piece) const {
  std::string bytes = TRY(read_exactly(fd_.get(), piece.stored));
  if (hash64(bytes) != piece.checksum) return fail(EBADMSG);
  if (bytes.size() != piece.of_file.length) bytes = TRY(Inflater().piece(bytes, piece.of_file.length));
  if (bytes.size() != piece.of_file.length) return fail(EBADMSG);
  return bytes;
}

// The mutex keeps the requests in order on their way to the device.
void RegionFile::read_ahead(const Piece& piece) {
  const Clock::time_point now = Clock::now();
  const Lock lock(mutex_);
  for (uint64_t chunk = piece.stored.offset / kChunkBytes;
       chunk <= piece.stored.end() / kChunkBytes + kChunksAhead; ++chunk) {
    const auto [when, added] = chunks_read_.try_emplace(chunk, now);
    if (!added && now - when->second < kChunkStays) continue;
    when->second = now;
    for (uint64_t at = chunk * kChunkBytes; at < (chunk + 1) * kChunkBytes; at += kAdviceBytes) {
      posix_fadvise(fd_.get(), as_offset(at), kAdviceBytes, POSIX_FADV_WILLNEED);
    }
  }
}

void RegionFile::release_memory() {
  posix_fadvise(fd_.get(), 0, 0, POSIX_FADV_DONTNEED);
  const Lock lock(mutex_);
  chunks_read_.clear();
}

Status RegionFile::write(uint64_t offset, std::string_view bytes) {
  return write_at(fd_.get(), bytes, offset);
}

Status RegionFile::erase(Range range) {
  const auto allocate = [&](int mode) {
    return fallocate(fd_.get(), mode, as_offset(range.offset), as_offset(range.length)) == 0;
  };
  if (range.length == 0 || allocate(FALLOC_FL_ZERO_RANGE)) return {};
  if (allocate(FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE)) {
    allocate(0);
    return {};
  }
  const std::string zeros(std::min(range.length, kMiB), '\0');
  for (uint64_t at = range.offset; at < range.end(); at += zeros.size()) {
    TRY(write(at, std::string_view(zeros).substr(0, range.end() - at)));
  }
  return {};
}

Result<uint64_t> RegionFile::measure_speed(Range free) {
  // The first part only brings the head there.
  constexpr uint64_t kLeadIn = 128 * kKiB;
  free.length = std::min(free.length, 4 * kMiB);
  if (free.length < 4 * kLeadIn) return fail(ENOSPC);
  Encoder noise;  // A filesystem that compresses must not be able to.
  for (uint64_t i = 0; noise.bytes().size() + 8 <= free.length; ++i) noise.word64(hash64({}, i));
  TRY(write(free.offset, noise.bytes()));
  TRY(check(fdatasync(fd_.get())));
  release_memory();

  TRY(read_exactly(fd_.get(), {free.offset, kLeadIn}));
  const Clock::time_point start = Clock::now();
  const size_t bytes = TRY(read_exactly(fd_.get(), {free.offset + kLeadIn, free.length - kLeadIn})).size();
  const std::chrono::duration<double> taken = Clock::now() - start;
  TRY(erase(free));
  return static_cast<uint64_t>(static_cast<double>(bytes) / std::max(taken.count(), 1e-6));
}

}  // namespace augurfs
