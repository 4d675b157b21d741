#pragma once

// The model file: a model, and the point in the history that it has learned up to.

#include "predict/model.h"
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

// Fails if the file comes from a newer release.
Status check_checkpoint(int state);

// An empty model at the start of the history if the file is missing, damaged or of another predictor.
Result<Checkpoint> load_checkpoint(int state, const ModelChoice& choice);

Status save_checkpoint(int state, const ModelChoice& choice, const Model& model, HistoryPosition position);

}  // namespace augurfs
