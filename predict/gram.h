#pragma once

#include "base/bounded_map.h"
#include "predict/calibration.h"
#include "predict/predictor.h"

namespace augurfs {

// The p-s-gram+ of Rutt and Parthasarathy: names the s files that last followed the latest p, system-wide,
// and falls back to fewer predecessors where those have not been seen.
class Gram final : public Predictor {
 public:
  static constexpr size_t kLongest = Trail::kLength / 2;

  // Long rows are paid for with fewer of them.
  Gram(size_t predecessors, size_t successors, const PredictorOptions& options)
      : predecessors_(predecessors),
        successors_(successors),
        table_(options.capacity * 5 / std::max<size_t>(5, successors)) {}

  void learn(const Context& context, FileId next) override;
  [[nodiscard]] Guesses predict(const Context& context) const override;
  [[nodiscard]] size_t memory_bytes() const override;
  void save(Encoder& out) const override;
  void load(Decoder& in) override;

 private:
  enum class Key : uint64_t {};
  using Row = absl::InlinedVector<FileId, 5>;

  [[nodiscard]] const Row* longest_match(const Trail& trail) const;

  size_t predecessors_;
  size_t successors_;
  BoundedMap<Key, Row> table_;
  Calibration<kLongest> calibration_;
};

}  // namespace augurfs
