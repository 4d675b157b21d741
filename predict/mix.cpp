#include "predict/mix.h"

#include <bit>
#include <cmath>

namespace augurfs {
namespace {

// The views, in this order: the system's trail at each length, the process's at each length, and the rest.
constexpr auto kSystemLengths = std::to_array<size_t>({1, 2, 3, 5, 10, 32});
constexpr auto kProcessLengths = std::to_array<size_t>({1, 2, 4, 8, 16, 32, 64});
constexpr size_t kFirstOwnView = kSystemLengths.size();
constexpr size_t kRepeatView = kFirstOwnView + kProcessLengths.size();
constexpr size_t kParentView = kRepeatView + 1;
constexpr size_t kUserView = kParentView + 1;
// Only read: what the process that ran before this one would do if it went on.
constexpr size_t kWaitingView = kUserView + 1;
static_assert(kWaitingView + 1 == Mix::kViews);

// A view's weights: for a candidate by its latest three times, and by how many times of how many; for "none
// of these" by how many times the context was seen and how many different files followed.
constexpr size_t kByRecency = 0;
constexpr size_t kByShare = kByRecency + 8;
constexpr size_t kForNone = kByShare + 16;
constexpr size_t kWeightsOfAView = kForNone + 16;
// After all views: one for each kind of hint, and one for none.
constexpr size_t kHintWeights = Mix::kViews * kWeightsOfAView;
constexpr size_t kNoneWeight = kHintWeights + std::tuple_size_v<Hints>;
constexpr size_t kAllWeights = kNoneWeight + 1;

constexpr float kLearningRate = 0.15F;
constexpr float kDamping = 4;
constexpr float kFirstWeight = 0.25F;
// Keeps the rate from falling to nothing, so that the weights follow a workload that changes.
constexpr float kMostSquaredGradients = 100;
constexpr size_t kAmpleEntries = 60'000;
constexpr size_t kViewsAddedAtOnce = 3;
constexpr float kCorrectionRate = 0.005F;
constexpr float kLeastGuess = 0.01F;
constexpr size_t kMostGuesses = 8;

size_t grade(unsigned count) { return count <= 2 ? count - 1 : (count <= 5 ? 2 : 3); }

size_t tenth_of(float probability) { return std::min<size_t>(9, static_cast<size_t>(10 * probability)); }

uint64_t stir(uint64_t hash, uint64_t with) {
  hash = (hash ^ (hash >> 32U)) * 0xd6e8feb86659fd93 + with;
  return (hash ^ (hash >> 29U)) * 0x9fb21c651e98df25;
}

uint64_t identity_of(const Context& context) {
  return stir(stir(context.system.hash(Trail::kLength), context.process.hash(Trail::kLength)),
              static_cast<uint64_t>(context.id));
}

}  // namespace

// 0 if there is no room for another.
size_t Mix::Ranking::index_of(FileId file) {
  for (size_t i = 1; i < size; ++i) {
    if (files[i] == file) return i;
  }
  if (size == kMost) return 0;
  files[size] = file;
  probabilities[size] = 0;
  own[size] = false;
  return size++;
}

Mix::Mix(const PredictorOptions& options)
    : alpha_(options.alpha),
      any_process_(options.any_process),
      memories_(4 * options.capacity),
      weights_(kAllWeights) {
  // To begin with, every view favours what came lately and often.
  for (size_t view = 0; view < kWaitingView; ++view) {
    Weight* const weights = &weights_[view * kWeightsOfAView];
    for (unsigned bits = 1; bits < 8; bits += 2) weights[kByRecency + bits].value = kFirstWeight;
    for (size_t seen = 0; seen < 4; ++seen) {
      for (size_t times = 0; times <= seen; ++times)
        weights[kByShare + 4 * seen + times].value =
            kFirstWeight * static_cast<float>(times + 1) / static_cast<float>(seen + 1);
    }
  }
  weights_[kNoneWeight].value = 1;
}

Mix::Keys Mix::keys_of(const Context& context) const {
  Keys keys;
  const auto set = [&](size_t view, uint64_t trail, uint64_t who) {
    keys[view] = Key{stir(trail + view, who)};
  };
  const auto program = static_cast<uint64_t>(context.program);
  for (size_t i = 0; i < kSystemLengths.size(); ++i) set(i, context.system.hash(kSystemLengths[i]), 0);
  for (size_t i = 0; i < kProcessLengths.size(); ++i)
    set(kFirstOwnView + i, context.process.hash(kProcessLengths[i]), program);
  set(kRepeatView, context.process.hash(1), program + context.times_used);
  set(kParentView, context.process.hash(2), stir(program, static_cast<uint64_t>(context.parent)));
  set(kUserView, context.process.hash(2), static_cast<uint32_t>(context.user));
  keys[kWaitingView] = waiting_key_;
  return keys;
}

void Mix::rank(const Context& context, Ranking& ranking) const {
  ranking.keys = keys_of(context);
  memories_.prefetch(ranking.keys);
  ranking.size = 1;
  ranking.evidence_size = 0;
  std::array<float, Ranking::kMost>& scores = ranking.probabilities;
  scores[0] = 0;
  const auto add = [&](size_t candidate, size_t weight) {
    scores[candidate] += weights_[weight].value;
    ranking.evidence[ranking.evidence_size++] = {static_cast<uint16_t>(weight),
                                                 static_cast<uint8_t>(candidate)};
  };

  add(0, kNoneWeight);
  for (size_t hint = 0; hint < context.hints.size(); ++hint) {
    if (context.hints[hint] == FileId::none) continue;
    const size_t candidate = ranking.index_of(context.hints[hint]);
    ranking.own[candidate] = true;
    add(candidate, kHintWeights + hint);
  }
  // What came first after the last mount says nothing of what comes first now.
  const size_t first_view = context.system.last() == FileId::none ? kFirstOwnView : 0;
  Memory spare;
  for (size_t view = first_view; view < (any_process_ ? kViews : kWaitingView); ++view) {
    const Memory* memory = memories_.find(ranking.keys[view], spare);
    if (memory == nullptr) continue;
    const size_t first_weight = view * kWeightsOfAView;
    const size_t seen = 4 * grade(memory->count);
    unsigned different = 0;
    for (; different < Memory::kFiles && memory->times(different) != 0; ++different) {
      const size_t candidate = ranking.index_of(memory->files[different]);
      if (candidate == 0) continue;
      const unsigned times = memory->times(different);
      ranking.own[candidate] = ranking.own[candidate] || (view >= kFirstOwnView && view <= kParentView);
      add(candidate, first_weight + kByRecency + (times & 7U));
      add(candidate, first_weight + kByShare + seen + grade(static_cast<unsigned>(std::popcount(times))));
    }
    add(0, first_weight + kForNone + seen + std::clamp(different, 1U, 4U) - 1);
  }

  const auto all = std::span(scores).first(ranking.size);
  const float best = std::ranges::max(all);
  float sum = 0;
  for (float& score : all) sum += score = std::exp(score - best);
  for (float& score : all) score /= sum;
}

float Mix::train(const Ranking& ranking, FileId next) {
  const auto files = std::span(ranking.files).first(ranking.size);
  const auto found = static_cast<size_t>(std::find(files.begin() + 1, files.end(), next) - files.begin());
  const size_t right = found == files.size() ? 0 : found;
  if (ranking.size > 1) {
    const auto best =
        std::max_element(ranking.probabilities.begin() + 1, ranking.probabilities.begin() + ranking.size);
    const float truth = best == ranking.probabilities.begin() + right ? 1 : 0;
    corrections_[tenth_of(*best)] += kCorrectionRate * (truth - *best - corrections_[tenth_of(*best)]);
  }
  if (ranking.probabilities[right] > 0.999F) return 1;
  for (const auto& [index, candidate] : std::span(ranking.evidence).first(ranking.evidence_size)) {
    const float gradient = (candidate == right ? 1.0F : 0.0F) - ranking.probabilities[candidate];
    if (std::abs(gradient) < 0.001F) continue;
    Weight& weight = weights_[index];
    weight.squared_gradients =
        std::min(kMostSquaredGradients, weight.squared_gradients + gradient * gradient);
    weight.value += kLearningRate * gradient / std::sqrt(weight.squared_gradients + kDamping);
  }
  return right == 0 ? 0 : ranking.probabilities[right];
}

// The views run from short to long. While memory is ample each learns at once. After that the longer ones
// are added a few at a time, and only where the shortest has proved not to be enough.
void Mix::remember(const Keys& keys, FileId next, size_t first_view, size_t end_view, bool was_foreseen) {
  const bool was_known = memories_.add_if_known(keys[first_view], next);
  if (!was_known) memories_.add_new(keys[first_view], next);
  size_t allowance = was_foreseen || !was_known ? 0 : kViewsAddedAtOnce;
  if (memories_.size() < kAmpleEntries) allowance = kViews;
  for (size_t view = first_view + 1; view < end_view; ++view) {
    if (memories_.add_if_known(keys[view], next) || allowance == 0) continue;
    --allowance;
    memories_.add_new(keys[view], next);
  }
}

void Mix::learn(const Context& context, FileId next) {
  const bool switched = context.id != running_;
  // The last prediction was made for the process that ran before, and is judged by whatever comes next.
  const bool judges_other = any_process_ && switched && ranked_for_ != 0;
  if (!judges_other && ranked_for_ != identity_of(context)) rank(context, ranking_);
  ranked_for_ = 0;
  const bool foreseen = train(ranking_, next) > 0.5F;
  if (judges_other && context.process.last() == FileId::none)
    remember(ranking_.keys, next, kFirstOwnView, kWaitingView, foreseen);
  const Keys keys = judges_other ? keys_of(context) : ranking_.keys;
  remember(keys, next, 0, kFirstOwnView, foreseen);
  remember(keys, next, kFirstOwnView, kWaitingView, foreseen);

  if (switched) waiting_key_ = running_key_;
  running_ = context.id;
  running_key_ =
      Key{stir(static_cast<uint64_t>(next) + kFirstOwnView, static_cast<uint64_t>(context.program))};
}

Guesses Mix::predict(const Context& context) const {
  Ranking& ranking = ranking_;
  if (std::exchange(ranked_for_, identity_of(context)) != identity_of(context)) rank(context, ranking);
  Guesses guesses;
  for (size_t i = 1; i < ranking.size; ++i) {
    const Guess guess{ranking.files[i], ranking.probabilities[i], !ranking.own[i]};
    const bool best_so_far = guesses.empty() || guess.probability > guesses.front().probability;
    if (best_so_far || guess.probability >= kLeastGuess) add_ranked(guesses, guess);
  }
  while (guesses.size() > kMostGuesses || (guesses.size() > 1 && guesses.back().probability < kLeastGuess))
    guesses.pop_back();
  if (guesses.empty()) return guesses;
  float& best = guesses.front().probability;
  best =
      std::clamp(best + corrections_[tenth_of(best)], guesses.size() > 1 ? guesses[1].probability : 0, 1.0F);
  while (!guesses.empty() && !pays(guesses.back(), alpha_)) guesses.pop_back();
  return guesses;
}

size_t Mix::memory_bytes() const {
  return memories_.memory_bytes() + weights_.size() * sizeof(Weight) + sizeof *this;
}

void Mix::save(Encoder& out) const {
  for (const float correction : corrections_) out.real(correction);
  for (const Weight& weight : weights_) {
    out.real(weight.value);
    out.real(weight.squared_gradients);
  }
  memories_.save(out);
}

void Mix::load(Decoder& in) {
  for (float& correction : corrections_) {
    correction = in.real();
    if (std::isnan(correction) || std::abs(correction) > 1) correction = static_cast<float>(in.reject());
  }
  for (Weight& weight : weights_) {
    weight = {in.real(), in.real()};
    if (!std::isfinite(weight.value) || std::abs(weight.value) > 1e6F ||
        !std::isfinite(weight.squared_gradients) || weight.squared_gradients < 0) {
      weight = {static_cast<float>(in.reject()), 0};
    }
  }
  memories_.load(in);
}

}  // namespace augurfs
