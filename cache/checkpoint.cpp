#include "cache/checkpoint.h"

#include <unistd.h>

#include "base/format.h"
#include "base/log.h"

namespace augurfs {
namespace {

constexpr Format kFormat{"model", "AUGURMOD", 2, false};
constexpr const char* kFile = "model";
constexpr Format kHabitsFormat{"record of habits", "AUGURHAB", 1};
constexpr const char* kHabitsFile = "habits";

Result<Checkpoint> blank(const ModelChoice& choice) {
  return Checkpoint{TRY(Model::make(choice.predictor, choice.options)), {}};
}

}  // namespace

Status check_checkpoint(int state) {
  TRY(kFormat.refuse_newer(state, kFile));
  return kHabitsFormat.refuse_newer(state, kHabitsFile);
}

Result<Checkpoint> load_checkpoint(int state, const ModelChoice& choice) {
  const auto body = kFormat.load(state, kFile);
  if (!body) {
    if (body.error().code != ENOENT && body.error().code != ESTALE)
      log_warning("learning from the history again: " + body.error().text());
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

Habits load_habits(int state) {
  const std::string body = kHabitsFormat.load(state, kHabitsFile).value_or("");
  Decoder in(body);
  Habits habits{Sentinel(), {in.number(), in.number()}};
  habits.sentinel.load(in);
  if (in.ok()) return habits;
  return {Sentinel(), {}};
}

Status save_habits(int state, const Sentinel& sentinel, HistoryPosition position) {
  Encoder out;
  out.number(position.segment);
  out.number(position.frame);
  sentinel.save(out);
  return kHabitsFormat.save(state, kHabitsFile, out.bytes());
}

Status remove_checkpoints(int state) {
  for (const std::string file : {kFile, kHabitsFile}) {
    // The second is what a crash in saving leaves.
    for (const std::string& name : {file, file + ".new"}) {
      if (unlinkat(state, name.c_str(), 0) != 0 && errno != ENOENT) return fail_errno();
    }
  }
  return check(fsync(state));
}

}  // namespace augurfs
