#include "predict/chain.h"

#include <algorithm>
#include <cmath>

namespace augurfs {
namespace {

constexpr uint32_t kLeastWindow = 64;
constexpr uint32_t kFirstWindow = 512;
constexpr uint32_t kMostWindow = 8192;
constexpr uint32_t kGrowthPerHit = 16;
// Starting a process takes far longer than opening a file, so little lead is needed across processes. More
// would fetch all of the next launch during this one.
constexpr uint32_t kForeignLead = 6;
constexpr uint32_t kSideSteps = 4;
constexpr uint32_t kDetourSteps = 64;
constexpr uint32_t kSurprisesToGiveUp = 32;
constexpr size_t kMostForks = 64;
constexpr size_t kMostMarks = 50'000;
constexpr float kCostOfAHalf = 8;
constexpr float kLeastProbability = 0.1F;

// An unlikely step uses up more of the window, since all that follows it is as unlikely.
uint32_t cost_of(const Guess& guess) {
  return 1 + static_cast<uint32_t>(kCostOfAHalf * -std::log2(guess.probability));
}

Guesses likely(const Predictor& predictor, const Context& context) {
  Guesses guesses = predictor.predict(context);
  guesses.erase(std::ranges::remove_if(
                    guesses, [](const Guess& guess) { return guess.probability < kLeastProbability; })
                    .begin(),
                guesses.end());
  return guesses;
}

}  // namespace

Chain::Plan Chain::start(const Predictor& predictor, const Context& context) {
  const Guesses guesses = predictor.predict(context);
  const float trust = guesses.empty() ? 0 : guesses.front().probability;
  window_ = std::max(window_, kLeastWindow + static_cast<uint32_t>(kFirstWindow * trust * trust));
  Plan plan;
  restart(context, plan);
  extend(predictor, plan);
  return plan;
}

Chain::Plan Chain::advance(const Predictor& predictor, FileId file, const Context& context) {
  Plan plan;
  const Mark mark = mark_of(file);
  marks_[file].used = true;
  if (mark.asked) {
    surprises_ = 0;
    if (mark.foreign) ++foreign_hits_;
    window_ = std::min(kMostWindow, window_ + kGrowthPerHit);
  } else {
    ++surprises_;
    window_ = std::max(kLeastWindow, window_ - window_ / 4);
  }

  if (mark.step != 0) {
    position_ = std::max(position_, mark.step);
  } else if (surprises_ == kSurprisesToGiveUp || (ended_ && position_ == frontier_step_) ||
             follow(predictor, context, kDetourSteps, plan.urgent) == DetourEnd::went_on) {
    restart(context, plan);
  }
  if (marks_.size() > kMostMarks) restart(context, plan);
  extend(predictor, plan);
  return plan;
}

void Chain::restart(const Context& context, Plan& plan) {
  plan = {.replaces = true, .urgent = {}, .ahead = {}};
  marks_.clear();
  forks_.clear();
  frontier_ = context;
  ended_ = false;
  frontier_step_ = position_ = foreign_asked_ = foreign_hits_ = 0;
}

void Chain::extend(const Predictor& predictor, Plan& plan) {
  while (!ended_ && frontier_step_ < position_ + window_) {
    const Context from = frontier_;
    bool moved = false;
    for (const Guess& guess : likely(predictor, from)) {
      if (mark_of(guess.file).step != 0) continue;
      if (!may_ask(guess)) {
        if (moved) continue;
        return;
      }
      ask(guess, plan.ahead);
      Context next = from;
      next.push(guess.file);
      if (!std::exchange(moved, true)) {
        marks_[guess.file].step = frontier_step_ += cost_of(guess);
        frontier_ = next;
      } else if (!guess.foreign) {
        follow(predictor, next, kSideSteps, plan.ahead);
        if (forks_.size() == kMostForks) forks_.erase(forks_.begin());
        forks_.push_back(from);
      }
    }
    if (moved) continue;
    ended_ = forks_.empty();
    if (ended_) break;
    frontier_ = forks_.back();
    forks_.pop_back();
  }
}

Chain::DetourEnd Chain::follow(const Predictor& predictor, Context context, uint32_t steps,
                               std::vector<FileId>& out) {
  absl::InlinedVector<FileId, kDetourSteps> passed;
  for (uint32_t taken = 0; taken < steps; ++taken) {
    const Guesses guesses = likely(predictor, context);
    const auto* const guess = std::ranges::find_if(
        guesses, [&](const Guess& each) { return std::ranges::find(passed, each.file) == passed.end(); });
    if (guess == guesses.end()) return DetourEnd::ran_out;
    const Mark mark = mark_of(guess->file);
    if (mark.step != 0 && !mark.used) return DetourEnd::rejoined;
    if (!may_ask(*guess)) return DetourEnd::ran_out;
    ask(*guess, out);
    passed.push_back(guess->file);
    context.push(guess->file);
  }
  return DetourEnd::went_on;
}

// Foreign guesses that come true in this very process earn more.
bool Chain::may_ask(const Guess& guess) const {
  return !guess.foreign || foreign_asked_ < kForeignLead + 4 * foreign_hits_;
}

void Chain::ask(const Guess& guess, std::vector<FileId>& out) {
  Mark& mark = marks_[guess.file];
  if (std::exchange(mark.asked, true) || mark.used) return;
  mark.foreign = guess.foreign;
  if (guess.foreign) ++foreign_asked_;
  out.push_back(guess.file);
}

Chain::Mark Chain::mark_of(FileId file) const {
  const auto found = marks_.find(file);
  return found == marks_.end() ? Mark() : found->second;
}

}  // namespace augurfs
