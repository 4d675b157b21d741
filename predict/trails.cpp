#include "predict/trails.h"

namespace augurfs {

const Context& Trails::enter(const Event& event) {
  const bool same_program = current_.id != ProcessId{} && event.uid == current_.user && event.exe == exe_;
  const ProgramId program = same_program ? current_.program : program_id(event.exe, event.uid);
  const ProcessId id = process_id(program, event.pid);
  if (id == current_.id) return current_;

  if (current_.id != ProcessId{}) {
    Process& left = processes_.touch(current_.id);
    left.trail.pack(current_.process);
    left.parent = current_.parent;
    left.times_used = current_.times_used;
    left.last_path = last_path_;
  }
  if (const Process* known = processes_.find(id)) {
    current_.process = known->trail.unpack();
    current_.parent = known->parent;
    current_.times_used = known->times_used;
    last_path_ = known->last_path;
  } else {
    // Where a trace names no parent, the program that was running just before is the best guess.
    const ProgramId* parent = event.ppid == Pid{} ? &current_.program : programs_.find(event.ppid);
    current_.parent = parent != nullptr ? *parent : ProgramId{};
    current_.process = {};
    current_.times_used = 0;
    last_path_.clear();
    if (detailed_) programs_.touch(event.pid) = program;
  }
  current_.id = id;
  current_.program = program;
  current_.user = event.uid;
  current_.hints = {};
  exe_ = event.exe;
  return current_;
}

void Trails::push(FileId file, std::string_view path) {
  current_.push(file);
  if (!detailed_) return;
  current_.times_used =
      ++times_used_.touch(UseId{static_cast<uint64_t>(current_.id) ^ static_cast<uint64_t>(file)});
  if (need_of(file) != Need::data) return;
  names_.note_name(path);
  hinted_ = names_.step(current_.program, last_path_, path);
  for (size_t i = 0; i < hinted_.size(); ++i)
    current_.hints[i] = hinted_[i].empty() ? FileId::none : file_id(hinted_[i]);
  last_path_ = path;
}

size_t Trails::memory_bytes() const {
  size_t bytes = processes_.memory_bytes();
  processes_.for_each(
      [&](ProcessId /*id*/, const Process& process) { bytes += process.trail.memory_bytes(); });
  return bytes;
}

}  // namespace augurfs
