#include "predict/passing_names.h"

namespace augurfs {
namespace {
constexpr size_t kPassingsPerSweep = 4096;
}

void PassingNames::observe(const Event& event, const Gone& gone) {
  if (event.op == Op::create || event.op == Op::mknod || event.op == Op::symlink)
    note_making(event, event.path);
  if (event.op == Op::unlink || event.op == Op::rename) note_removal(event, gone);
  if (event.op == Op::link || event.op == Op::rename) note_making(event, event.target);
}

void PassingNames::note_making(const Event& event, const std::string& path) {
  names_.touch(file_id(path)) = {program_id(event.exe, event.uid)};
}

void PassingNames::note_removal(const Event& event, const Gone& gone) {
  const FileId file = file_id(event.path);
  Name* name = names_.find(file);
  if (name == nullptr) return;
  if (name->maker != program_id(event.exe, event.uid)) {
    names_.erase(file);
    return;
  }
  name->stage = Stage::removed;
  if (++removals_since_sweep_ < kPassingsPerSweep) return;

  removals_since_sweep_ = 0;
  names_.erase_if([&](FileId each, Name& known) {
    if (known.stage == Stage::there) return false;
    if (std::exchange(known.stage, Stage::missed_by_a_sweep) == Stage::removed) return false;
    gone(each, known.maker);
    return true;
  });
}

}  // namespace augurfs
