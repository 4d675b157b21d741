#pragma once

#include <array>
#include <cstdint>

#include "base/codec.h"

namespace augurfs {

// How often guesses of each of `Kinds` kinds have come true of late.
template <size_t Kinds>
class Calibration {
 public:
  // `prior` stands in until the kind has a record.
  [[nodiscard]] float probability(size_t kind, float prior) const {
    const Record& record = records_[kind];
    return (static_cast<float>(record.right) + kPriorWeight * prior) /
           (static_cast<float>(record.all) + kPriorWeight);
  }

  void record(size_t kind, bool right) {
    Record& record = records_[kind];
    record.right += right ? 1 : 0;
    if (++record.all < kMemory) return;
    record.right /= 2;
    record.all /= 2;
  }

  void save(Encoder& out) const {
    for (const Record& record : records_) {
      out.number(record.all);
      out.number(record.right);
    }
  }

  void load(Decoder& in) {
    for (Record& record : records_) {
      record.all = static_cast<uint32_t>(in.number_up_to(kMemory));
      record.right = static_cast<uint32_t>(in.number_up_to(record.all));
    }
  }

 private:
  static constexpr float kPriorWeight = 4;
  static constexpr uint32_t kMemory = 512;

  struct Record {
    uint32_t right = 0;
    uint32_t all = 0;
  };

  std::array<Record, Kinds> records_{};
};

}  // namespace augurfs
