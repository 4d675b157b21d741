#include "predict/pulns.h"

namespace augurfs {

size_t Pulns::kind_of(const Context& context, const Successors& successors, size_t rank) {
  size_t kind = context.process.last() == FileId::none ? 1 : 0;
  kind = kind * kMostSuccessors + successors.count - 1;
  kind = kind * kMostSuccessors + rank;
  return kind * (kLongestStreak + 1) + successors.streak;
}

void Pulns::learn(const Context& context, FileId next) {
  Successors& successors = table_.touch(use_id(context.program, context.process.last()));
  size_t place = successors.count;
  for (size_t rank = 0; rank < successors.count; ++rank) {
    const bool right = successors.files[rank] == next;
    calibration_.record(kind_of(context, successors, rank), right);
    if (right) place = rank;
  }

  if (place == 0 && successors.count > 0) {
    if (successors.streak < kLongestStreak) ++successors.streak;
    return;
  }
  if (place == successors.count && successors.count < n_) ++successors.count;
  for (place = std::min(place, n_ - 1); place > 0; --place)
    successors.files[place] = successors.files[place - 1];
  successors.files[0] = next;
  successors.streak = 0;
}

Guesses Pulns::predict(const Context& context) const {
  Guesses guesses;
  const Successors* successors = table_.find(use_id(context.program, context.process.last()));
  for (size_t rank = 0; successors != nullptr && rank < successors->count; ++rank) {
    const float first_prior = successors->streak > 0 ? 0.95F : 0.7F;
    const float prior = rank == 0 ? first_prior : 0.2F;
    add_ranked(guesses, {successors->files[rank],
                         calibration_.probability(kind_of(context, *successors, rank), prior)});
  }
  return guesses;
}

void Pulns::save(Encoder& out) const {
  calibration_.save(out);
  table_.save(out, [&](const Successors& successors) {
    out.number(successors.count);
    out.number(successors.streak);
    for (size_t i = 0; i < successors.count; ++i) out.word64(static_cast<uint64_t>(successors.files[i]));
  });
}

void Pulns::load(Decoder& in) {
  calibration_.load(in);
  table_.load(in, [&](Successors& successors) {
    successors.count = static_cast<uint8_t>(in.number_up_to(n_));
    successors.streak = static_cast<uint8_t>(in.number_up_to(kLongestStreak));
    for (size_t i = 0; i < successors.count; ++i) successors.files[i] = FileId{in.word64()};
  });
}

}  // namespace augurfs
