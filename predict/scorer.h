#pragma once

#include <span>

#include "predict/predictor.h"
#include "predict/trails.h"

namespace augurfs {

// In the papers, and so in scoring, every open is a reference, repeats included.
inline bool is_reference(const Event& event) { return event.op == Op::open || event.op == Op::create; }

// A predictor that is fed a trace as the papers feed it.
class TracePredictor {
 public:
  static Result<TracePredictor> make(std::string_view name);

  // Learns the event, and returns where its process stands then; null if the event is no reference.
  const Context* observe(const Event& event);
  [[nodiscard]] const Predictor& predictor() const { return *predictor_; }

 private:
  explicit TracePredictor(std::unique_ptr<Predictor> predictor)
      : predictor_(std::move(predictor)), trails_(predictor_->traits().needs_detail) {}

  std::unique_ptr<Predictor> predictor_;
  Trails trails_;
};

struct Score {
  double alpha = 0;
  uint64_t references = 0;
  uint64_t correct = 0;
  uint64_t incorrect = 0;
  uint64_t files_named = 0;

  [[nodiscard]] double success_per_reference() const;
  [[nodiscard]] double success_per_prediction() const;
  [[nodiscard]] double files_per_prediction() const;
  [[nodiscard]] double files_per_event() const;
  // Of Whittle and others: the misses, and alpha for each wrong prediction, per reference.
  [[nodiscard]] double effective_miss_ratio() const;
};

// Scores one predictor at several costs of a wrong prediction. After each reference it learns and then
// predicts; a prediction is correct if it holds the next reference, whichever process makes it.
class Scorer {
 public:
  // The first `training` references are learned from but not scored.
  Scorer(TracePredictor predictor, std::span<const double> alphas, uint64_t training);

  void observe(std::span<const Event> events);

  [[nodiscard]] const std::vector<Score>& scores() const { return scores_; }
  [[nodiscard]] size_t memory_bytes() const { return predictor_.predictor().memory_bytes(); }
  // Of the processor, to learn and predict.
  [[nodiscard]] double microseconds_per_event() const;

 private:
  void judge(FileId file);

  TracePredictor predictor_;
  Predictor::Traits traits_;
  uint64_t training_;
  uint64_t seen_ = 0;
  double seconds_ = 0;
  Guesses guesses_;
  std::vector<Score> scores_;
};

}  // namespace augurfs
