#pragma once

// What a whole trace shows: the tree that must exist before it starts, and what a replay has to know ahead.

#include <absl/container/flat_hash_map.h>

#include <map>
#include <vector>

#include "base/range_set.h"
#include "trace/operation.h"

namespace augurfs::replay {

// Reads a trace from its start, and gives the same operations each time.
using OperationSource = std::function<Status(const OperationVisitor&)>;

struct SnapshotEntry {
  // Relative to the root, and with no symbolic link or ".." in it.
  std::string path;
  // Devices, pipes and sockets are made as regular files.
  uint32_t type = 0;
  uint32_t permissions = 0;
  uint64_t size = 0;
  // The text of a symbolic link; or of a regular file, the path of an earlier entry that is the same file.
  std::string target{};
  // Its contents are needed, and not only its size.
  bool opened = false;
};

// The things of one kind that could not be inferred, or were left out.
struct Gap {
  uint64_t count = 0;
  std::string first;
};
using Gaps = std::map<std::string, Gap, std::less<>>;
void add_gap(Gaps& gaps, std::string_view kind, std::string_view path);

// What later operations tell of an earlier one.
struct Hindsight {
  RangeSet read;
  Range written;
  // Bits that its owner needs later, beyond the mode that it sets: the trace may be of root.
  uint32_t more_permissions = 0;
  // It is in hindsight, but of no open in the trace.
  bool stands_alone = false;
};

struct Survey {
  // Sorted, so that a directory comes before what it holds.
  std::vector<SnapshotEntry> entries;
  Gaps gaps;
  // Files and directories that the trace makes, and about how much it writes.
  uint64_t created = 0;
  uint64_t written_bytes = 0;

  // Operations are counted from 0, including those that cannot be played.
  uint64_t operations = 0;
  absl::flat_hash_map<uint64_t, Hindsight> hindsight;
  absl::flat_hash_map<Pid, uint64_t> last_of_thread;
  bool has_clock = false;
  bool has_parents = false;
  // It shows reads and writes on open files. If not, each open implies them.
  bool has_transfers = false;
};

// Reads the trace once, and again whenever a name turns out to have been a symbolic link.
Result<Survey> survey(const OperationSource& source);

// Each directory keeps its whole path, so memory grows with the square of the depth.
inline constexpr size_t kDeepestPath = 256;
inline constexpr std::string_view kTooDeep = "its path is more than 256 names deep";
inline constexpr std::string_view kStateFolderName = ".augurfs";
inline constexpr std::string_view kInStateFolder = "its path lies in the state folder, .augurfs";

// Empty if the operation can be played.
std::string_view reason_to_skip(const Operation& operation);
// Under /proc, /sys or /dev, where contents are not stored.
bool is_kernel_path(std::string_view path);
bool moves_data(Verb verb);

// Makes the operation's paths relative to `root`. False if one lies outside.
bool move_under(const std::string& root, Operation& operation);

}  // namespace augurfs::replay
