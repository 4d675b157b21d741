#include "predict/model.h"

#include <sys/stat.h>

namespace augurfs {
namespace {
constexpr size_t kMostHiddenLookups = 64;
// Pruning looks at all that the predictor holds, so it waits for this many names to go, and for half as many
// as are left.
constexpr uint64_t kLeastDroppedToPrune = 4096;
}  // namespace

Result<Model> Model::make(std::string_view predictor, const PredictorOptions& options) {
  return Model(TRY(make_predictor(predictor, options)), options.capacity);
}

Model::Observation Model::observe(const Event& event) {
  const Context& context = trails_.enter(event);
  const ProgramId program = context.program;
  const ProcessId process = context.id;
  if (event.op == Op::lookup && S_ISREG(event.mode)) trails_.note_name(event.path);
  const ReferenceFilter::Output output = filter_.observe(process, event);
  Observation observation{process, output.burst_began, context, {}};

  const uint64_t burst = Usage::Place::burst_at(output.burst_start, static_cast<uint64_t>(process));
  const auto learn = [&](FileId file, const std::string& path, std::optional<bool> predicted) {
    catalog_.note_use(file, path, {program, event.time, {burst, ++steps_}, predicted});
    predictor_->learn(context, file);
    trails_.push(file, path);
  };

  for (const auto& [file, path] : output.references) {
    if (looks_temporary(path) || new_files_.ignores(file, event.time)) continue;
    const std::optional<std::vector<FileId>> way = expected_way_to(file, context);
    for (const FileId hidden : way.value_or(std::vector<FileId>())) {
      if (const Catalog::Entry* entry = catalog_.find(hidden)) learn(hidden, std::string(entry->path), true);
    }
    learn(file, path, predicts() ? std::optional(way.has_value()) : std::nullopt);
    observation.steps.push_back({file, context});
  }
  if (event.op == Op::open && observation.steps.empty()) catalog_.note_repeat(file_id(event.path));
  note_change(event, program);
  if (catalog_.dropped() - pruned_at_ >= std::max<uint64_t>(kLeastDroppedToPrune, catalog_.size() / 2)) {
    pruned_at_ = catalog_.dropped();
    predictor_->prune([&](FileId file) { return catalog_.find(file) != nullptr; });
  }
  return observation;
}

// The kernel answers lookups from its cache without telling us, so a warm run seems to skip them. If it
// were learned that way, the next cold run would wait for each. Where the expected lookups lead to the file
// that came, they are taken to have happened. Nothing if the file was not expected at all.
std::optional<std::vector<FileId>> Model::expected_way_to(FileId next, Context context) const {
  std::vector<FileId> lookups;
  while (lookups.size() < kMostHiddenLookups) {
    const Guesses guesses = predictor_->predict(context);
    if (guesses.empty()) break;
    const Guess& best = guesses.front();
    if (best.file == next) return lookups;
    if (need_of(best.file) != Need::name || best.foreign) {
      if (names(guesses, next)) return lookups;
      break;
    }
    lookups.push_back(best.file);
    context.push(best.file);
  }
  return std::nullopt;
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
      catalog_.note_creation(file);
      break;
    case Op::unlink:
    case Op::rmdir:
    case Op::rename:
      if (new_files_.removed(file, event.time)) catalog_.forget(file);
      catalog_.note_removal(file);
      trails_.note_removal(event.path);
      break;
    case Op::close:
      if (event.bytes_written > 0) catalog_.note_write(file);
      break;
    case Op::read:
      if (event.bytes_read > 0) catalog_.note_read(file, program, {event.offset, event.bytes_read});
      break;
    default: break;
  }
  if (has_second_path(event.op)) catalog_.note_creation(file_id(event.target));
}

const std::string* Model::path_of(FileId file) const {
  if (const Catalog::Entry* entry = catalog_.find(file)) return &entry->path;
  const auto* const hint =
      std::ranges::find(trails_.hinted_paths(), file, [](const std::string& path) { return file_id(path); });
  return hint == trails_.hinted_paths().end() || hint->empty() ? nullptr : hint;
}

std::vector<Model::Successor> Model::successors(const std::string& path) const {
  std::vector<Successor> successors;
  const Catalog::Entry* entry = catalog_.find(file_id(path));
  if (entry == nullptr) return successors;
  for (const Need need : {Need::data, Need::listing, Need::name}) {
    Context context{.program = entry->program};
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
