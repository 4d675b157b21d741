#pragma once

#include "base/bounded_map.h"
#include "predict/calibration.h"
#include "predict/predictor.h"

namespace augurfs {

// The composite predictor of Whittle, Pâris, Amer, Long and Burns (2003), over the system-wide stream. Four
// heuristics each pick one of a file's last nine successors, and the one with the highest weight wins. The
// paper takes its weights from other traces; here each is the heuristic's own recent rate of success.
class Composite final : public Predictor {
 public:
  static constexpr size_t kHistory = 9;

  struct Heuristics {
    bool consecutive;
    bool predecessor;
    bool pre_predecessor;
    bool out_of_k;
  };

  explicit Composite(const PredictorOptions& options, Heuristics heuristics = {true, true, true, true})
      : alpha_(options.alpha), heuristics_(heuristics), table_(options.capacity) {}

  [[nodiscard]] Traits traits() const override { return {.weighs_cost = true}; }
  [[nodiscard]] size_t memory_bytes() const override { return table_.memory_bytes(); }
  void learn(const Context& context, FileId next) override;
  [[nodiscard]] Guesses predict(const Context& context) const override;
  void save(Encoder& out) const override;
  void load(Decoder& in) override;

 private:
  // Confidence runs from 0 to 1 in twentieths: it starts at a half, gains 0.1 and loses 0.05.
  static constexpr uint8_t kFullConfidence = 20;

  // Latest first. The two files that came before are only ever compared, so 16 bits of each will do.
  struct History {
    std::array<FileId, kHistory> successors{};
    std::array<uint16_t, kHistory> predecessors{};
    std::array<uint16_t, kHistory> pre_predecessors{};
    uint8_t count = 0;
    uint8_t confidence = kFullConfidence / 2;
  };

  // One heuristic's pick. `kind` stands for the heuristic and the value of its parameter.
  struct Pick {
    FileId file;
    size_t kind;
    float weight;
  };
  using Picks = absl::InlinedVector<Pick, 4>;

  [[nodiscard]] Picks apply_heuristics(const History& history, const Trail& trail) const;

  double alpha_;
  Heuristics heuristics_;
  BoundedMap<FileId, History> table_;
  Calibration<(3 + kHistory) * kHistory> weights_;
};

}  // namespace augurfs
