#pragma once

#include "base/bounded_map.h"
#include "predict/predictor.h"

namespace augurfs {

// Where the system, and each recent process, stands in its stream of references.
class Trails {
 public:
  [[nodiscard]] Context context(ProgramId program, ProcessId process) const {
    const Trail* trail = processes_.find(process);
    return {program, trail != nullptr ? *trail : Trail(), system_};
  }

  void push(ProcessId process, FileId file) {
    processes_.touch(process).push(file);
    system_.push(file);
  }

 private:
  BoundedMap<ProcessId, Trail> processes_{8192};
  Trail system_;
};

}  // namespace augurfs
