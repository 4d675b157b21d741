#pragma once

#include "trace/operation.h"

namespace augurfs::replay {

// What a file's use shows of the size that it had before the trace.
class FileStory {
 public:
  void saw_size(uint64_t size) {
    if (!first_size_ && !truncated_) {
      // Writes that reach the end may have made all that lies beyond the first of them.
      const bool extended = written_end_ > 0 && written_end_ >= size;
      first_size_ = extended ? std::min(size, written_start_) : size - std::min(size, appended_);
    }
  }
  void read(Range range) {
    if (truncated_ || range.length == 0 || (range.offset >= written_start_ && range.end() <= written_end_))
      return;
    const uint64_t end = range.end() <= written_end_ ? std::min(range.end(), written_start_) : range.end();
    least_size_ = std::max(least_size_, end - std::min(end, appended_));
  }
  void wrote(Range range, bool appends) {
    if (appends) {
      appended_ = std::min(appended_ + range.length, Operation::kLargestSize);
    } else if (range.length > 0) {
      written_start_ = std::min(written_start_, range.offset);
      written_end_ = std::max(written_end_, range.end());
    }
  }
  void truncated() { truncated_ = true; }

  // Nothing if there is no sign of it.
  [[nodiscard]] std::optional<uint64_t> first_size() const {
    return least_size_ > 0 ? std::max(least_size_, first_size_.value_or(0)) : first_size_;
  }

 private:
  std::optional<uint64_t> first_size_;
  uint64_t least_size_ = 0;
  uint64_t appended_ = 0;
  uint64_t written_start_ = UINT64_MAX;
  uint64_t written_end_ = 0;
  bool truncated_ = false;
};

}  // namespace augurfs::replay
