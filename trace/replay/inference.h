#pragma once

#include <absl/container/flat_hash_set.h>

#include "base/bounded_map.h"
#include "trace/replay/file_story.h"
#include "trace/replay/survey.h"
#include "trace/replay/tree.h"

namespace augurfs::replay {

// The symbolic links that were there before the trace, by path. The text is empty if it is not known.
using KnownLinks = absl::flat_hash_map<std::string, std::string>;

// One reading of a trace. It plays the trace on a tree that starts empty, and whatever an operation needs
// that the trace has neither made nor removed must have been there before.
class Inference {
 public:
  // Adds to `links` those that it finds.
  explicit Inference(KnownLinks& links);

  void observe(const Operation& operation);
  // A link was found after paths had gone through it, so that what was inferred of them is wrong.
  [[nodiscard]] bool found_link_late() const { return found_link_late_; }
  Survey finish() &&;

 private:
  enum class Origin : uint8_t {
    made,
    // Opened with O_CREAT: it was there only if it proves to have had contents.
    doubtful,
    before,
  };
  enum class OpenKey : uint64_t {};

  struct Facts {
    Origin origin = Origin::made;
    // Where it was before the trace.
    std::string path{};
    FileStory story{};
    bool opened = false;
    bool executed = false;
    std::optional<uint32_t> first_permissions{};
    uint32_t needed_permissions = 0;
    // The operation that set its mode last, and that mode.
    std::optional<std::pair<uint64_t, uint32_t>> mode_set{};
    uint64_t identity = 0;
    // As last seen.
    std::optional<uint64_t> size{};
    // An open for writing whose writes are not shown: the next size that is seen tells how much it wrote.
    std::optional<uint64_t> silent_writer{};
  };

  struct Opening {
    uint64_t index = 0;
    FileNumber file = FileNumber::none;
    bool appends = false;
  };

  Facts& facts(FileNumber file);
  [[nodiscard]] bool is_undecided(const Tree::Place& place);

  // What must have been there.
  FileNumber add_old(const Tree::Place& place);
  Tree::Place require(std::string_view path, bool follows, bool only_parent = false);
  void settle_type(FileNumber file, uint32_t type);
  void require_child(FileNumber directory);
  void note_absence(const Operation& operation);
  void note_link(FileNumber file, const std::string& target);
  void assume_use(const Operation& operation);
  void assume_second_path(const Operation& operation);
  void assume(const Operation& operation);

  // What it was like.
  void learn_attributes(FileNumber file, const SeenAttributes& seen);
  void learn_permissions(const Operation& operation, const Tree::Outcome& outcome);
  void learn_opening(const Operation& operation, const Tree::Outcome& outcome);
  void learn(const Operation& operation, const Tree::Outcome& outcome);
  bool learn_in_hindsight(const Operation& operation);
  void note_written(uint64_t index, Range range);

  SnapshotEntry entry_of(FileNumber file);

  KnownLinks& links_;
  Tree tree_;
  std::deque<Facts> facts_;
  // Hashes of paths that were not found, and of those that were searched in.
  absl::flat_hash_set<uint64_t> missed_;
  absl::flat_hash_set<uint64_t> searched_;
  BoundedMap<OpenKey, Opening> openings_{65536};
  Survey survey_;
  uint64_t index_ = 0;
  WallTime first_time_;
  bool found_link_late_ = false;
};

}  // namespace augurfs::replay
