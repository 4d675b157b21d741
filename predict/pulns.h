#pragma once

#include "base/bounded_map.h"
#include "predict/calibration.h"
#include "predict/predictor.h"

namespace augurfs {

// Program- and user-based last n successors (PULnS, HPCS 2002): names the n latest distinct files that a
// process of this program and user went on to from its current file. Beyond the paper, a process's start
// counts as a file, and each guess carries a measured probability.
class Pulns final : public Predictor {
 public:
  static constexpr size_t kMostSuccessors = 3;

  Pulns(size_t n, const PredictorOptions& options) : n_(n), table_(options.capacity) {}

  void learn(const Context& context, FileId next) override;
  [[nodiscard]] Guesses predict(const Context& context) const override;
  [[nodiscard]] size_t memory_bytes() const override { return table_.memory_bytes(); }
  void save(Encoder& out) const override;
  void load(Decoder& in) override;

 private:
  static constexpr uint8_t kLongestStreak = 3;

  struct Successors {
    std::array<FileId, kMostSuccessors> files{};  // Latest first.
    uint8_t count = 0;
    uint8_t streak = 0;  // How many times in a row the first was right.
  };

  static size_t kind_of(const Context& context, const Successors& successors, size_t rank);

  size_t n_;
  BoundedMap<UseId, Successors> table_;
  Calibration<2 * kMostSuccessors * kMostSuccessors*(kLongestStreak + 1)> calibration_;
};

}  // namespace augurfs
