#include "predict/composite.h"

namespace augurfs {
namespace {

// Each has a row of weights. j-out-of-k has one row for each k.
enum Heuristic : uint8_t { kConsecutive, kPredecessor, kPrePredecessor, kOutOfK };

uint16_t fingerprint(FileId file) { return static_cast<uint16_t>(file); }

template <typename Array>
void push_front(Array& values, typename Array::value_type value) {
  std::shift_right(values.begin(), values.end(), 1);
  values[0] = value;
}

}  // namespace

Composite::Picks Composite::apply_heuristics(const History& history, const Trail& trail) const {
  Picks picks;
  const size_t k = history.count;
  if (k == 0) return picks;
  const auto& successors = history.successors;
  // The priors are the middles of the ranges that the paper reports.
  const auto pick = [&](size_t position, size_t row, size_t column, float prior) {
    const size_t kind = row * kHistory + column;
    picks.push_back({successors[position], kind, weights_.probability(kind, prior)});
  };

  size_t run = 1;
  while (run < k && successors[run] == successors[0]) ++run;
  if (heuristics_.consecutive)
    pick(0, kConsecutive, run - 1, std::min(0.9F, 0.4F + 0.1F * static_cast<float>(run)));

  bool predecessor_found = false;
  for (size_t i = 0; i < k; ++i) {
    if (history.predecessors[i] != fingerprint(trail.at(1))) continue;
    if (!std::exchange(predecessor_found, true) && heuristics_.predecessor) pick(i, kPredecessor, i, 0.7F);
    if (history.pre_predecessors[i] != fingerprint(trail.at(2))) continue;
    if (heuristics_.pre_predecessor) pick(i, kPrePredecessor, i, 0.8F);
    break;
  }

  // An unbroken history is left to the first heuristic.
  if (!heuristics_.out_of_k || (run == k && heuristics_.consecutive)) return picks;
  size_t j = 0;
  size_t popular = 0;
  for (size_t i = 0; i < k; ++i) {
    const auto times =
        static_cast<size_t>(std::count(successors.begin(), successors.begin() + k, successors[i]));
    if (times <= j) continue;
    j = times;
    popular = i;
  }
  pick(popular, kOutOfK + k - 1, j - 1, static_cast<float>(j) / static_cast<float>(k));
  return picks;
}

void Composite::learn(const Context& context, FileId next) {
  const Trail& trail = context.system;
  if (trail.last() == FileId::none) return;
  History& history = table_.touch(trail.last());

  const Picks picks = apply_heuristics(history, trail);
  if (!picks.empty()) {
    const int change = std::ranges::max(picks, {}, &Pick::weight).file == next ? 2 : -1;
    history.confidence =
        static_cast<uint8_t>(std::clamp<int>(history.confidence + change, 0, kFullConfidence));
  }
  for (const Pick& pick : picks) weights_.record(pick.kind, pick.file == next);

  push_front(history.successors, next);
  push_front(history.predecessors, fingerprint(trail.at(1)));
  push_front(history.pre_predecessors, fingerprint(trail.at(2)));
  if (history.count < kHistory) ++history.count;
}

Guesses Composite::predict(const Context& context) const {
  const History* history = table_.find(context.system.last());
  const Picks picks = history != nullptr ? apply_heuristics(*history, context.system) : Picks();
  if (picks.empty()) return {};
  const Pick best = std::ranges::max(picks, {}, &Pick::weight);
  const Guess guess{
      .file = best.file, .probability = best.weight, .doubtful = history->confidence < kFullConfidence / 2};
  return pays(guess, alpha_) ? Guesses{guess} : Guesses();
}

void Composite::save(Encoder& out) const {
  weights_.save(out);
  table_.save(out, [&](const History& history) {
    out.number(history.count);
    out.number(history.confidence);
    for (size_t i = 0; i < history.count; ++i) {
      out.word64(static_cast<uint64_t>(history.successors[i]));
      out.word32(history.predecessors[i] | (uint32_t{history.pre_predecessors[i]} << 16U));
    }
  });
}

void Composite::load(Decoder& in) {
  weights_.load(in);
  table_.load(in, [&](History& history) {
    history.count = static_cast<uint8_t>(in.number_up_to(kHistory));
    history.confidence = static_cast<uint8_t>(in.number_up_to(kFullConfidence));
    for (size_t i = 0; i < history.count; ++i) {
      history.successors[i] = FileId{in.word64()};
      const uint32_t before = in.word32();
      history.predecessors[i] = static_cast<uint16_t>(before);
      history.pre_predecessors[i] = static_cast<uint16_t>(before >> 16U);
    }
  });
}

}  // namespace augurfs
