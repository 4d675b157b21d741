#pragma once

#include <memory>
#include <string>

#include "predict/catalog.h"
#include "predict/predictor.h"
#include "predict/reference_filter.h"
#include "predict/temporaries.h"
#include "predict/trails.h"

namespace augurfs {

// All that is learned from a stream of events. The same events always give the same model, so it can be
// rebuilt from the history. Not thread-safe.
class Model {
 public:
  struct Step {
    FileId file;
    Context after;
  };

  // What an event meant for its process.
  struct Observation {
    ProcessId process{};
    bool burst_began = false;
    Context before;
    absl::InlinedVector<Step, 2> steps;
  };

  struct Successor {
    std::string path;
    Need need;
    float probability;
  };

  static Result<Model> make(std::string_view predictor, const PredictorOptions& options = {});

  Observation observe(const Event& event);
  void end_bursts() { filter_.end_bursts(); }

  // False for the predictor "none".
  [[nodiscard]] bool predicts() const { return predictor_->traits().predicts; }
  [[nodiscard]] const Predictor& predictor() const { return *predictor_; }
  [[nodiscard]] const Catalog& catalog() const { return catalog_; }
  // Null for a file that has been forgotten. It may be one that only its name suggests.
  [[nodiscard]] const std::string* path_of(FileId file) const;
  // What is expected after `path` when the program that mostly uses it uses it again.
  [[nodiscard]] std::vector<Successor> successors(const std::string& path) const;

  void save(Encoder& out) const;
  // Into a model that has learned nothing. Damage clears in.ok(). A model that does not predict can load
  // what any other has saved.
  void load(Decoder& in);

 private:
  Model(std::unique_ptr<Predictor> predictor, size_t capacity)
      : predictor_(std::move(predictor)), catalog_(capacity), trails_(predictor_->traits().needs_detail) {}

  [[nodiscard]] std::optional<std::vector<FileId>> expected_way_to(FileId next, Context context) const;
  void note_change(const Event& event, ProgramId program);

  std::unique_ptr<Predictor> predictor_;
  Catalog catalog_;
  ReferenceFilter filter_;
  NewFiles new_files_;
  Trails trails_;
  uint64_t steps_ = 0;
  // What the catalogue had dropped when the predictor was last pruned.
  uint64_t pruned_at_ = 0;
};

}  // namespace augurfs
