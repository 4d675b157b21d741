#include "predict/model.h"

namespace augurfs {

Result<Model> Model::make(std::string_view predictor, const PredictorOptions& options) {
  return Model(TRY(make_predictor(predictor, options)), options.capacity);
}

Model::Observation Model::observe(const Event& event) {
  const ProgramId program = program_id(event.exe, event.uid);
  const ProcessId process = process_id(program, event.pid);
  Context context = trails_.context(program, process);
  const ReferenceFilter::Output output = filter_.observe(process, event);
  Observation observation{process, output.burst_began, context, {}};

  for (const auto& [file, path] : output.references) {
    if (looks_temporary(path) || new_files_.ignores(file, event.time)) continue;
    catalog_.note_use(file, path, program);
    predictor_->learn(context, file);
    trails_.push(process, file);
    context.push(file);
    observation.steps.push_back({file, context});
  }
  note_change(event, program);
  return observation;
}

void Model::note_change(const Event& event, ProgramId program) {
  const FileId file = file_id(event.path);
  switch (event.op) {
    case Op::create:
    case Op::mkdir:
    case Op::mknod:
    case Op::symlink:
      // A known name that comes back is an editor's save or a build's output.
      if (catalog_.find(file) == nullptr) new_files_.created(file, event.time);
      break;
    case Op::unlink:
    case Op::rmdir:
    case Op::rename:
      if (new_files_.removed(file, event.time)) catalog_.forget(file);
      break;
    case Op::read:
      if (event.bytes_read > 0) catalog_.note_read(file, program, {event.offset, event.bytes_read});
      break;
    default: break;
  }
}

std::vector<Model::Successor> Model::successors(const std::string& path) const {
  std::vector<Successor> successors;
  const Catalog::Entry* entry = catalog_.find(file_id(path));
  if (entry == nullptr) return successors;
  for (const Need need : {Need::data, Need::listing, Need::name}) {
    Context context{entry->last_program, {}, {}};
    context.push(file_id(path, need));
    for (const Guess& guess : predictor_->predict(context)) {
      const Catalog::Entry* next = catalog_.find(guess.file);
      if (next != nullptr) successors.push_back({next->path, need_of(guess.file), guess.probability});
    }
    if (!successors.empty()) break;
  }
  return successors;
}

void Model::save(Encoder& out) const {
  catalog_.save(out);
  predictor_->save(out);
}

void Model::load(Decoder& in) {
  catalog_.load(in);
  predictor_->load(in);
}

}  // namespace augurfs
