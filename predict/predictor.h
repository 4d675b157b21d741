#pragma once

#include <absl/container/inlined_vector.h>

#include <algorithm>
#include <array>
#include <memory>
#include <string_view>
#include <vector>

#include "base/codec.h"
#include "base/result.h"
#include "trace/file_id.h"

namespace augurfs {

// The latest references of a stream, newest first; FileId::none before its start.
struct Trail {
  std::array<FileId, 3> files{};

  [[nodiscard]] FileId last() const { return files[0]; }
  void push(FileId file) { files = {file, files[0], files[1]}; }
};

// Where a process stands. Predictors keep no position of their own, so a caller can copy a context and
// push predictions onto it to look many steps ahead.
struct Context {
  ProgramId program{};
  Trail process;
  Trail system;

  void push(FileId file) {
    process.push(file);
    system.push(file);
  }
};

struct Guess {
  FileId file = FileId::none;
  float probability = 0;
  // Known to follow, but not within this program: it is likely a later process that will want it.
  bool foreign = false;
};

// The likeliest first.
using Guesses = absl::InlinedVector<Guess, 4>;

// Puts the guess in its place, after any that are as likely.
inline void add_ranked(Guesses& guesses, const Guess& guess) {
  guesses.insert(std::ranges::upper_bound(guesses, guess.probability, std::greater(), &Guess::probability),
                 guess);
}

// Learns online which file follows which, in bounded memory. Not thread-safe.
class Predictor {
 public:
  virtual ~Predictor() = default;

  virtual void learn(const Context& context, FileId next) = 0;
  [[nodiscard]] virtual Guesses predict(const Context& context) const = 0;
  [[nodiscard]] virtual bool predicts() const { return true; }

  virtual void save(Encoder& out) const = 0;
  // Into a predictor that has learned nothing. Damage clears in.ok().
  virtual void load(Decoder& in) = 0;
};

struct PredictorOptions {
  // The cost of a wrong prediction, where a miss costs 1.
  double alpha = 0;
  // The most entries in any one table.
  size_t capacity = 200'000;
};

inline constexpr std::string_view kDefaultPredictor = "blend";

std::vector<std::string_view> predictor_names();
Result<std::unique_ptr<Predictor>> make_predictor(std::string_view name,
                                                  const PredictorOptions& options = {});

}  // namespace augurfs
