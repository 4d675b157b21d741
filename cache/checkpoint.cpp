#include "cache/checkpoint.h"

#include "base/format.h"
#include "base/log.h"

namespace augurfs {
namespace {

constexpr Format kFormat{"model", "AUGURMOD", 1};
constexpr const char* kFile = "model";

Result<Checkpoint> blank(const ModelChoice& choice) {
  return Checkpoint{TRY(Model::make(choice.predictor, choice.options)), {}};
}

}  // namespace

Status check_checkpoint(int state) { return kFormat.refuse_newer(state, kFile); }

Result<Checkpoint> load_checkpoint(int state, const ModelChoice& choice) {
  const auto body = kFormat.load(state, kFile);
  if (!body) {
    if (body.error().code != ENOENT) log_warning("learning from the history again: " + body.error().text());
    return blank(choice);
  }
  Decoder in(*body);
  Checkpoint checkpoint = TRY(blank(choice));
  if (in.text() != choice.predictor && checkpoint.model.predicts()) return checkpoint;
  checkpoint.position.segment = in.number();
  checkpoint.position.frame = in.number();
  checkpoint.model.load(in);
  if (in.ok()) return checkpoint;
  log_warning("learning from the history again: the model is damaged");
  return blank(choice);
}

Status save_checkpoint(int state, const ModelChoice& choice, const Model& model, HistoryPosition position) {
  Encoder out;
  out.text(choice.predictor);
  out.number(position.segment);
  out.number(position.frame);
  model.save(out);
  return kFormat.save(state, kFile, out.bytes());
}

}  // namespace augurfs
