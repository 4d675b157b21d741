#pragma once

// The files "model" and "habits": each holds what was learned, and the point in the history that it has
// learned up to.

#include "predict/model.h"
#include "predict/sentinel.h"
#include "trace/history.h"

namespace augurfs {

struct ModelChoice {
  std::string predictor{kDefaultPredictor};
  PredictorOptions options{};
};

struct Checkpoint {
  Model model;
  HistoryPosition position;
};

struct Habits {
  Sentinel sentinel;
  HistoryPosition position;
};

// Fails if either file comes from a newer release.
Status check_checkpoint(int state);

// An empty model at the start of the history if the file is missing, damaged, older or of another predictor.
Result<Checkpoint> load_checkpoint(int state, const ModelChoice& choice);

Status save_checkpoint(int state, const ModelChoice& choice, const Model& model, HistoryPosition position);

// Blank, at the start of the history, if the file is missing or damaged.
Habits load_habits(int state);
Status save_habits(int state, const Sentinel& sentinel, HistoryPosition position);

// Both files, for good: all has to be learned from the history again.
Status remove_checkpoints(int state);

}  // namespace augurfs
