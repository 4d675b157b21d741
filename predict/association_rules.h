#pragma once

#include <absl/container/flat_hash_map.h>

#include <deque>

#include "predict/predictor.h"

namespace augurfs {

// Association rules, as Rutt and Parthasarathy use them. Each five consecutive references are a transaction,
// whatever their order. The counts are exact over a moving window of the latest transactions, so nothing has
// to be mined again. Files are named whose rules, from any of the last four references, have the most
// support, then confidence, then the longest antecedent.
class AssociationRules final : public Predictor {
 public:
  struct Limits {
    size_t predictions = 9;
    double support = 0.005;
    double confidence = 0.5;
  };

  AssociationRules(Limits limits, const PredictorOptions& options)
      : limits_(limits), window_(std::max<size_t>(options.capacity / 20, 2 * kTransaction)) {}

  void learn(const Context& context, FileId next) override;
  [[nodiscard]] Guesses predict(const Context& context) const override;
  [[nodiscard]] size_t memory_bytes() const override;
  void save(Encoder& out) const override;
  void load(Decoder& in) override;

 private:
  static constexpr size_t kTransaction = 5;
  using Items = absl::InlinedVector<FileId, kTransaction>;

  // Transactions that hold a set of files, and how many of them hold each other file too.
  struct Antecedent {
    int count = 0;
    absl::InlinedVector<std::pair<FileId, int>, 2> with;
  };

  void add(FileId next);
  void count_transaction(size_t first, int change);

  Limits limits_;
  size_t window_;
  std::deque<FileId> references_;
  absl::flat_hash_map<uint64_t, Antecedent> antecedents_;
};

// Names whatever either of two predictors names.
class Hybrid final : public Predictor {
 public:
  Hybrid(std::unique_ptr<Predictor> first, std::unique_ptr<Predictor> second)
      : parts_{std::move(first), std::move(second)} {}

  void learn(const Context& context, FileId next) override;
  [[nodiscard]] Guesses predict(const Context& context) const override;
  [[nodiscard]] size_t memory_bytes() const override {
    return parts_[0]->memory_bytes() + parts_[1]->memory_bytes();
  }
  void save(Encoder& out) const override;
  void load(Decoder& in) override;

 private:
  std::array<std::unique_ptr<Predictor>, 2> parts_;
};

}  // namespace augurfs
