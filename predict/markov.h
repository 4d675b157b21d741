#pragma once

// The first-order Markov analysis of Pâris, Amer and Long (2003). docs/evaluation.md derives the formulas.

#include <absl/container/flat_hash_map.h>

#include <span>
#include <string>
#include <vector>

#include "predict/scorer.h"

namespace augurfs {

// Per transition: how often a predictor names a file, and how often that is the right one.
struct Rates {
  double predicts = 0;
  double correct = 0;

  [[nodiscard]] double accuracy() const { return predicts > 0 ? correct / predicts : 0; }
};

// What each predictor achieves after a file whose successors come independently, with these probabilities.
namespace markov {
using Successors = std::span<const double>;
Rates one_observation(Successors p);
// Names the file of the latest run of `k`, however long ago that was.
Rates stable(Successors p, unsigned k);
// The same, only while that run ended fewer than `memory` uses ago. `memory` is from 1 to `k`.
Rates recent_run(Successors p, unsigned k, unsigned memory);
// `k` must be over half of `m`.
Rates k_out_of_m(Successors p, unsigned k, unsigned m);
Rates most_likely(Successors p);
}  // namespace markov

// Sets those estimates, from a trace's own transition counts, beside what the predictors achieve on it. Its
// memory grows with the number of different transitions.
class MarkovAnalysis {
 public:
  struct Settings {
    unsigned stability = 2;
    unsigned k = 3;
    unsigned m = 5;
  };

  struct Row {
    std::string predictor;
    Rates estimated;
    Rates measured;
  };

  // The shares on which the first and the last successor are right equally often, and each more often.
  struct Stationarity {
    double equal = 0;
    double last_better = 0;
    double first_better = 0;
  };

  static Result<MarkovAnalysis> make(Settings settings);

  void observe(std::span<const Event> events);

  [[nodiscard]] uint64_t references() const { return references_; }
  [[nodiscard]] uint64_t files() const { return files_.size(); }
  [[nodiscard]] std::vector<Row> rows() const;
  // Each file counts once, or once for each time that it had a successor.
  [[nodiscard]] Stationarity stationarity(bool per_access) const;

 private:
  struct File {
    uint64_t transitions = 0;
    FileId first = FileId::none;
    FileId last = FileId::none;
    int64_t lead_of_last = 0;
  };

  struct Subject {
    std::string name;
    std::function<Rates(markov::Successors)> estimate;
    Scorer scorer;
  };

  std::vector<Subject> subjects_;
  uint64_t references_ = 0;
  FileId previous_ = FileId::none;
  absl::flat_hash_map<FileId, File> files_;
  absl::flat_hash_map<std::pair<FileId, FileId>, uint64_t> transitions_;
};

}  // namespace augurfs
