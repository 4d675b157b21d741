#pragma once

#include "predict/memories.h"
#include "predict/predictor.h"

namespace augurfs {

// Looks the present up in many contexts, short and long, each of which remembers its last ten successors.
// Every successor named by any of them is a candidate. Its score is a sum of weights, one for how it stands
// in each context, and a softmax over the candidates and "none of these" makes the scores probabilities. The
// weights follow the gradient of the log loss, online, so the probabilities are calibrated.
class Mix final : public Predictor {
 public:
  explicit Mix(const PredictorOptions& options);

  [[nodiscard]] Traits traits() const override {
    return {.weighs_cost = true, .names_one = true, .needs_detail = true};
  }
  void learn(const Context& context, FileId next) override;
  [[nodiscard]] Guesses predict(const Context& context) const override;
  void prune(const std::function<bool(FileId)>& is_known) override { memories_.prune(is_known); }
  [[nodiscard]] size_t memory_bytes() const override;
  void save(Encoder& out) const override;
  void load(Decoder& in) override;

  static constexpr size_t kViews = 17;

 private:
  using Key = uint64_t;
  using Keys = std::array<Key, kViews>;

  struct Weight {
    float value = 0;
    float squared_gradients = 0;
  };

  // The candidates in one context; the first stands for none of the others.
  struct Ranking {
    static constexpr size_t kMost = 32;

    struct Evidence {
      uint16_t weight;
      uint8_t candidate;
    };

    size_t index_of(FileId file);

    Keys keys{};
    size_t size = 0;
    std::array<FileId, kMost> files{};
    std::array<float, kMost> probabilities{};
    std::array<bool, kMost> own{};
    size_t evidence_size = 0;
    std::array<Evidence, 2 * kViews*(Memory::kFiles + 1) + kMost + 8> evidence{};
  };

  [[nodiscard]] Keys keys_of(const Context& context) const;
  void rank(const Context& context, Ranking& ranking) const;
  // Returns the probability that `next` had.
  float train(const Ranking& ranking, FileId next);
  void remember(const Keys& keys, FileId next, size_t first_view, size_t end_view, bool was_foreseen);

  const double alpha_;
  const bool any_process_;
  Memories memories_;
  std::vector<Weight> weights_;
  // Weights that keep moving make the surest guesses too sure. For each tenth of the range, this is how far
  // the truth has lately been from the best guess's probability.
  std::array<float, 10> corrections_{};

  // The process that made the last reference, and where the one before it stands.
  ProcessId running_{};
  Key running_key_{};
  Key waiting_key_{};
  // What predict() worked out last, which learn() usually needs next.
  mutable Ranking ranking_;
  mutable uint64_t ranked_for_ = 0;
};

}  // namespace augurfs
