#include "predict/blend.h"

namespace augurfs {
namespace {

size_t opinion(const Guesses& guesses, FileId file) {
  for (const Guess& guess : guesses) {
    if (guess.file == file) return 2 + std::min<size_t>(3, static_cast<size_t>(guess.probability * 4));
  }
  return guesses.empty() ? 0 : 1;
}

}  // namespace

absl::InlinedVector<Blend::Candidate, 4> Blend::candidates(const Context& context) const {
  const Guesses own = pulns_.predict(context);
  const Guesses system = composite_.predict(context);
  const size_t starting = context.process.last() == FileId::none ? 1 : 0;
  const auto kind_of = [&](FileId file) {
    return (starting * kOpinions + opinion(own, file)) * kOpinions + opinion(system, file);
  };

  absl::InlinedVector<Candidate, 4> all;
  for (const Guess& guess : own) all.push_back({guess, kind_of(guess.file)});
  for (const Guess& guess : system) {
    if (!names(own, guess.file))
      all.push_back({{guess.file, guess.probability / 2, true}, kind_of(guess.file)});
  }
  return all;
}

void Blend::learn(const Context& context, FileId next) {
  for (const auto& [guess, kind] : candidates(context)) calibration_.record(kind, guess.file == next);
  if (context.process.last() == FileId::none) {
    // A guess made at the end of one process can only be judged at the start of the next.
    const Guesses system = composite_.predict(context);
    for (const Guess& guess : system) calibration_.record(opinion(system, guess.file), guess.file == next);
  }
  pulns_.learn(context, next);
  composite_.learn(context, next);
}

Guesses Blend::predict(const Context& context) const {
  Guesses guesses;
  for (auto [guess, kind] : candidates(context)) {
    guess.probability = calibration_.probability(kind, guess.probability);
    add_ranked(guesses, guess);
  }
  return guesses;
}

void Blend::save(Encoder& out) const {
  calibration_.save(out);
  pulns_.save(out);
  composite_.save(out);
}

void Blend::load(Decoder& in) {
  calibration_.load(in);
  pulns_.load(in);
  composite_.load(in);
}

}  // namespace augurfs
