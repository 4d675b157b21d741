#pragma once

#include <absl/container/inlined_vector.h>

#include <algorithm>
#include <functional>
#include <memory>
#include <span>
#include <string_view>
#include <vector>

#include "base/codec.h"
#include "base/result.h"
#include "predict/context.h"

namespace augurfs {

struct Guess {
  FileId file = FileId::none;
  // That it is the very next.
  float probability = 0;
  // Known to follow, but not within this program: it is likely a later process that will want it.
  bool foreign = false;
  // The predictor has a poor record here, whatever the probability says.
  bool doubtful = false;
};

// The best first.
using Guesses = absl::InlinedVector<Guess, 4>;

// Puts the guess in its place, after any that are as likely.
inline void add_ranked(Guesses& guesses, const Guess& guess) {
  guesses.insert(std::ranges::upper_bound(guesses, guess.probability, std::greater(), &Guess::probability),
                 guess);
}

inline bool names(const Guesses& guesses, FileId file) {
  return std::ranges::find(guesses, file, &Guess::file) != guesses.end();
}

// A guess that is right with probability p saves p misses and costs alpha * (1 - p).
inline bool pays(const Guess& guess, double alpha) {
  return alpha == 0 || (!guess.doubtful && guess.probability >= alpha / (1 + alpha));
}

// Learns online which file follows which, in bounded memory. Not thread-safe.
class Predictor {
 public:
  struct Traits {
    bool predicts = true;
    // Where wrong guesses cost, it holds back those that do not pay.
    bool weighs_cost = false;
    // Its prediction is its first guess; the rest are for a prefetcher.
    bool names_one = false;
    // It uses the parent, the count of uses and the hints of a context.
    bool needs_detail = false;
  };

  virtual ~Predictor() = default;

  [[nodiscard]] virtual Traits traits() const { return {}; }
  // `next` has been used by the process that stood at `context`.
  virtual void learn(const Context& context, FileId next) = 0;
  [[nodiscard]] virtual Guesses predict(const Context& context) const = 0;
  // It may drop whatever names only files that are no longer known.
  virtual void prune(const std::function<bool(FileId)>& /*is_known*/) {}
  [[nodiscard]] virtual size_t memory_bytes() const = 0;

  virtual void save(Encoder& out) const = 0;
  // Into a predictor that has learned nothing. Damage clears in.ok().
  virtual void load(Decoder& in) = 0;
};

struct PredictorOptions {
  // The cost of a wrong prediction, where a miss costs 1.
  double alpha = 0;
  // Sets the most entries in each table.
  size_t capacity = 200'000;
  // What is asked for: the next file of any process, as the papers score it, or of the same process, as a
  // chain needs it. It matters to predictors that see both streams.
  bool any_process = false;
};

inline constexpr std::string_view kDefaultPredictor = "mix";

// The names with their usual settings.
std::vector<std::string_view> predictor_names();
// A name may be followed by settings, as in "gram:2:3". docs/prediction.md lists them.
Result<std::unique_ptr<Predictor>> make_predictor(std::string_view name,
                                                  const PredictorOptions& options = {});

}  // namespace augurfs
