#pragma once

// The contents of a cold file: gzip in independent blocks, with an index. See docs/cold-files.md.

#include <functional>

#include "base/fd.h"
#include "base/mutex.h"
#include "base/units.h"

namespace augurfs {

// What a cold file says of the file that it stands for.
struct ColdLabel {
  std::string name;
  uint64_t size = 0;
  // Of 512 bytes, as in stat.
  uint64_t blocks = 0;

  [[nodiscard]] bool is_sparse() const { return blocks * S_BLKSIZE < size; }
  bool operator==(const ColdLabel&) const = default;
};

struct Compression {
  // Where it goes; nowhere if this is negative.
  int to = -1;
  // EFBIG if it would take more.
  uint64_t most_bytes = UINT64_MAX;
  // Asked for each block. Once it is true, the work stops with EINTR.
  std::function<bool()> interrupted = [] { return false; };
};

// Returns the length of the cold file. ESTALE if `plain` is shorter than the label says.
Result<uint64_t> write_cold(int plain, const ColdLabel& label, const Compression& compression);

// Reads any part of a cold file, in bounded memory. Damage gives EIO, and never other bytes. It holds no
// descriptor: each call takes one on the file. Thread-safe.
class ColdReader {
 public:
  static constexpr uint64_t kBlockBytes = 64 * kKiB;

  // EBADMSG if the file does not begin as a cold file does, and EPROTONOSUPPORT if it is of a newer release.
  static Result<ColdLabel> label_of(int fd);

  // With a label that is not the file's, every read fails.
  explicit ColdReader(ColdLabel label);

  [[nodiscard]] const ColdLabel& label() const { return label_; }
  // Fills `buffer` unless the file ends first.
  Result<size_t> read(int fd, std::span<char> buffer, uint64_t offset) const;
  // Writes the first `length` bytes to an empty file, with holes if the original had any.
  [[nodiscard]] Status inflate(int fd, int to, uint64_t length) const;
  // Checks every block, and all else that gunzip reads.
  [[nodiscard]] Status verify(int fd, const std::function<bool()>& interrupted) const;

 private:
  struct Block {
    uint64_t number;
    Range stored;
    std::string plain;
  };

  [[nodiscard]] Result<Block> read_block(int fd, uint64_t number) const;

  const ColdLabel label_;
  const uint32_t seed_;
  mutable Mutex mutex_;
  // The last that was wanted only in part.
  mutable std::shared_ptr<const Block> last_ LOCKED_BY(mutex_);
};

}  // namespace augurfs
