#pragma once

#include <cstdint>
#include <string_view>

#include "base/checksum.h"
#include "trace/event.h"

namespace augurfs {

// What a process needed of a path.
enum class Need : uint8_t { data = 1, name = 2, listing = 3 };

// A path and what was needed of it: the symbol that predictors work with. It is a hash of the path, not of
// the inode, so it outlives an editor that replaces the file, and no table has to agree with a stored model.
// A collision would cost one wrong prefetch.
enum class FileId : uint64_t { none = 0 };

inline Need need_of(FileId id) { return static_cast<Need>(static_cast<uint64_t>(id) & 3U); }

inline FileId with_need(FileId id, Need need) {
  return FileId{(static_cast<uint64_t>(id) & ~uint64_t{3}) | static_cast<uint64_t>(need)};
}

inline FileId file_id(std::string_view path, Need need = Need::data) {
  return with_need(FileId{hash64(path)}, need);
}

// A program as run by one user.
enum class ProgramId : uint64_t {};

inline ProgramId program_id(std::string_view exe, Uid uid) {
  return ProgramId{hash64(exe, static_cast<uint32_t>(uid))};
}

// One run of a program: a process gets a new id when it calls exec.
enum class ProcessId : uint64_t {};

inline ProcessId process_id(ProgramId program, Pid pid) {
  return ProcessId{(static_cast<uint64_t>(program) << 32U) | static_cast<uint32_t>(pid)};
}

// The same for all runs of one program.
inline ProcessId any_run_of(ProcessId process) {
  return ProcessId{static_cast<uint64_t>(process) >> 32U << 32U};
}

// A file as used by one program.
enum class UseId : uint64_t {};

inline UseId use_id(ProgramId program, FileId file) {
  return UseId{static_cast<uint64_t>(program) ^ static_cast<uint64_t>(file)};
}

}  // namespace augurfs
