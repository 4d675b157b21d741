#pragma once

#include <absl/container/flat_hash_map.h>

#include <vector>

#include "predict/predictor.h"

namespace augurfs {

// Keeps ahead of one process by feeding a predictor its own predictions.
//
// The main line follows the best guess that it has not yet passed, as far as a window that grows with each
// hit and shrinks with each surprise. Lesser guesses are followed for a few steps. After a surprise it looks
// for a detour back to the main line, and starts afresh only if the process has taken another road for good.
class Chain {
 public:
  // What should be fetched, each list in the order of its expected use.
  struct Plan {
    // Whatever was asked for before is no longer expected.
    bool replaces = false;
    std::vector<FileId> urgent;
    std::vector<FileId> ahead;
  };

  // Forgets what was planned, and plans from here.
  Plan start(const Predictor& predictor, const Context& context);
  // The process has used `file`, which has brought it to `context`.
  Plan advance(const Predictor& predictor, FileId file, const Context& context);

  // How many files in a row it had not asked for.
  [[nodiscard]] uint32_t surprises() const { return surprises_; }

 private:
  struct Mark {
    bool asked = false;
    bool used = false;
    bool foreign = false;
    uint32_t step = 0;  // Its place on the main line; 0 if it is not on it.
  };

  enum class DetourEnd : uint8_t { rejoined, ran_out, went_on };

  void restart(const Context& context, Plan& plan);
  void extend(const Predictor& predictor, Plan& plan);
  DetourEnd follow(const Predictor& predictor, Context context, uint32_t steps, std::vector<FileId>& out);
  [[nodiscard]] bool may_ask(const Guess& guess) const;
  void ask(const Guess& guess, std::vector<FileId>& out);
  [[nodiscard]] Mark mark_of(FileId file) const;

  absl::flat_hash_map<FileId, Mark> marks_;
  Context frontier_;
  // Where to go on from when the main line ends.
  std::vector<Context> forks_;
  bool ended_ = true;
  uint32_t frontier_step_ = 0;
  uint32_t position_ = 0;
  uint32_t window_ = 0;
  uint32_t surprises_ = 0;
  uint32_t foreign_asked_ = 0;
  uint32_t foreign_hits_ = 0;
};

}  // namespace augurfs
