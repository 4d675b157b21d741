#include "predict/scorer.h"

#include "base/thread.h"

namespace augurfs {

Result<TracePredictor> TracePredictor::make(std::string_view name) {
  return TracePredictor(TRY(make_predictor(name, {.any_process = true})));
}

const Context* TracePredictor::observe(const Event& event) {
  if (event.op == Op::lookup) trails_.note_name(event.path);
  if (!is_reference(event)) return nullptr;
  const FileId file = file_id(event.path);
  const Context& context = trails_.enter(event);
  predictor_->learn(context, file);
  trails_.push(file, event.path);
  return &context;
}

double Score::success_per_reference() const { return ratio(correct, references); }
double Score::success_per_prediction() const { return ratio(correct, correct + incorrect); }
double Score::files_per_prediction() const { return ratio(files_named, correct + incorrect); }
double Score::files_per_event() const { return ratio(files_named, references); }
double Score::effective_miss_ratio() const {
  return ratio(references - correct, references) + alpha * ratio(incorrect, references);
}

Scorer::Scorer(TracePredictor predictor, std::span<const double> alphas, uint64_t training)
    : predictor_(std::move(predictor)), traits_(predictor_.predictor().traits()), training_(training) {
  for (const double alpha : alphas) scores_.push_back({.alpha = alpha});
}

void Scorer::judge(FileId file) {
  for (Score& score : scores_) {
    uint64_t named = 0;
    bool right = false;
    for (const Guess& guess : std::span(guesses_).first(
             traits_.names_one ? std::min<size_t>(1, guesses_.size()) : guesses_.size())) {
      if (traits_.weighs_cost && !pays(guess, score.alpha)) continue;
      ++named;
      right = right || guess.file == file;
    }
    ++score.references;
    score.files_named += named;
    if (named > 0) ++(right ? score.correct : score.incorrect);
  }
}

void Scorer::observe(std::span<const Event> events) {
  const double start = thread_cpu_seconds();
  for (const Event& event : events) {
    const Context* context = predictor_.observe(event);
    if (context == nullptr) continue;
    if (seen_++ >= training_) judge(context->system.last());
    guesses_ = predictor_.predictor().predict(*context);
  }
  seconds_ += thread_cpu_seconds() - start;
}

double Scorer::microseconds_per_event() const {
  return seen_ == 0 ? 0 : 1e6 * seconds_ / static_cast<double>(seen_);
}

}  // namespace augurfs
