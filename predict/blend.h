#pragma once

#include "predict/composite.h"
#include "predict/pulns.h"

namespace augurfs {

// PUL3S and the composite predictor together. The first is undisturbed by other processes; the second sees
// from one process to the next, and tells a file's successors apart by what came before it. Each guess is
// ranked by how often guesses with the same backing have come true.
class Blend final : public Predictor {
 public:
  explicit Blend(const PredictorOptions& options)
      : pulns_(Pulns::kMostSuccessors, options), composite_(options) {}

  void learn(const Context& context, FileId next) override;
  [[nodiscard]] Guesses predict(const Context& context) const override;
  [[nodiscard]] size_t memory_bytes() const override {
    return pulns_.memory_bytes() + composite_.memory_bytes();
  }
  void save(Encoder& out) const override;
  void load(Decoder& in) override;

 private:
  // What one predictor says of a file: nothing at all, another file, or this one, in four grades.
  static constexpr size_t kOpinions = 6;

  struct Candidate {
    Guess guess;
    size_t kind;
  };

  [[nodiscard]] absl::InlinedVector<Candidate, 4> candidates(const Context& context) const;

  Pulns pulns_;
  Composite composite_;
  Calibration<2 * kOpinions * kOpinions> calibration_;
};

}  // namespace augurfs
