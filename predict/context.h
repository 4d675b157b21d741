#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <vector>

#include "trace/file_id.h"

namespace augurfs {

// The latest references of a stream; FileId::none before its start. It keeps running hashes, from which any
// recent file, or a hash of any recent stretch, comes in constant time.
class Trail {
 public:
  // How far back it reaches.
  static constexpr size_t kLength = 64;

  // A trail that is put aside. It takes room only for the steps that were taken: most processes take few.
  class Packed {
   public:
    void pack(const Trail& trail) {
      sums_.assign(std::ranges::find_if(trail.sums_, [](uint64_t sum) { return sum != 0; }),
                   trail.sums_.end());
      newest_ = trail.newest_;
    }
    [[nodiscard]] Trail unpack() const {
      Trail trail;
      std::ranges::copy_backward(sums_, trail.sums_.end());
      trail.newest_ = newest_;
      return trail;
    }
    [[nodiscard]] size_t memory_bytes() const { return sums_.capacity() * sizeof(uint64_t); }

   private:
    std::vector<uint64_t> sums_;
    size_t newest_ = 0;
  };

  void push(FileId file) {
    const uint64_t next = sum(0) * kFactor + static_cast<uint64_t>(file);
    newest_ = newest_ == 0 ? kLength : newest_ - 1;
    sums_[newest_] = next;
  }

  // Of the `length` files that end `back` steps before the latest. Equal stretches give equal hashes.
  [[nodiscard]] uint64_t hash(size_t length, size_t back = 0) const {
    return sum(back) - sum(back + length) * kPowers[length];
  }
  [[nodiscard]] FileId at(size_t back) const { return FileId{hash(1, back)}; }
  [[nodiscard]] FileId last() const { return at(0); }

 private:
  static constexpr uint64_t kFactor = 0x9e3779b97f4a7c15;
  static constexpr std::array<uint64_t, kLength + 1> kPowers = [] {
    std::array<uint64_t, kLength + 1> powers{1};
    for (size_t i = 1; i < powers.size(); ++i) powers[i] = powers[i - 1] * kFactor;
    return powers;
  }();

  [[nodiscard]] uint64_t sum(size_t back) const {
    const size_t index = newest_ + back;
    return sums_[index > kLength ? index - kLength - 1 : index];
  }

  std::array<uint64_t, kLength + 1> sums_{};
  size_t newest_ = 0;
};

// Files that the name of the latest one suggests: see NameHints.
using Hints = std::array<FileId, 3>;

// Where a process stands. Predictors keep no position of their own, so a caller can copy a context and
// push predictions onto it to look many steps ahead.
struct Context {
  ProgramId program{};
  Trail process{};
  Trail system{};
  ProcessId id{};
  Uid user{};
  ProgramId parent{};
  // How many times the process has now used its latest file.
  uint32_t times_used = 0;
  Hints hints{};

  void push(FileId file) {
    process.push(file);
    system.push(file);
    times_used = 1;
    hints = {};
  }
};

}  // namespace augurfs
