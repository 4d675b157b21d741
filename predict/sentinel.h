#pragma once

#include <deque>
#include <optional>
#include <string>
#include <vector>

#include "base/bounded_map.h"
#include "predict/passing_names.h"
#include "trace/file_id.h"

namespace augurfs {

// Tells how unlike its owner's past the use of a directory is. See docs/anomaly.md.
//
// It expects each program to read and to change the files that it has read and changed before. A program
// that does otherwise is on a spree, and each file by which a spree goes beyond that program's reach adds 1
// to the score. The same events always give the same scores. Not thread-safe.
class Sentinel {
 public:
  static constexpr uint64_t kUsualBlock = 100;

  // A stretch of uses.
  struct Block {
    // The share of unexpected uses, plus how far the widest spree among them had gone beyond its reach.
    [[nodiscard]] double score() const { return ratio(unexpected, uses) + static_cast<double>(excess); }

    WallTime start;
    WallTime end;
    uint64_t uses = 0;
    uint64_t unexpected = 0;
    uint64_t excess = 0;
    bool unusual = false;
    // Of the spree that stood out most, if any: who, how many files so far, and some of them.
    std::string exe;
    Pid pid{};
    Uid uid{};
    bool changes = false;
    uint64_t spree_files = 0;
    std::vector<std::string> files;
    // What its excess was held against; 0 if it began before enough was known.
    uint64_t threshold = 0;
  };

  enum class Outcome : uint8_t { no_use, counted, alarm };

  explicit Sentinel(uint64_t block_size = kUsualBlock) : block_size_(block_size) {}

  // A spree raises one alarm, and block() then describes it.
  Outcome observe(const Event& event);

  // The one that holds the latest use.
  [[nodiscard]] const Block& block() const { return block_; }
  [[nodiscard]] bool block_is_full() const { return block_.uses >= block_size_; }
  void begin_block() { block_ = {}; }
  // For a spree that begins now; nothing until enough is known.
  [[nodiscard]] std::optional<uint64_t> threshold() const;

  // No name is saved, only hashes.
  void save(Encoder& out) const;
  // Into one that has learned nothing. Damage clears in.ok().
  void load(Decoder& in);

 private:
  // A program as a reader, or as a changer.
  enum class Role : uint64_t {};

  struct Birth {
    // In uses since the start; 0 for a file that was there before.
    uint64_t at = 0;
    ProgramId creator{};
  };

  struct Spree {
    Role role{};
    WallTime last;
    uint64_t files = 0;
    uint64_t expected_uses = 0;
    uint64_t reach = 0;
    uint64_t threshold = 0;
    // How many more of the files that others have used would make half of them.
    uint64_t short_of_half = 0;

    [[nodiscard]] uint64_t excess() const { return files - std::min(files, reach); }
    [[nodiscard]] bool is_unusual() const { return threshold != 0 && excess() >= threshold; }
  };

  static Role role_of(ProgramId program, bool changes);
  static UseId use_of(Role role, FileId file);
  bool was_there(FileId file);
  void note_presence(const Event& event);
  Outcome note_use(const Event& event, const std::string& path, ProgramId program, bool changes);
  void note_expected(Role role);
  Spree& spree_of(Role role, WallTime time);
  void end_spree(size_t index);
  void describe(const Spree& spree, const Event& event, const std::string& path, bool changes, bool alarm);

  uint64_t block_size_;
  uint64_t uses_ = 0;
  uint64_t expected_uses_ = 0;
  // When a role first used a file, in uses since the start.
  BoundedMap<UseId, uint64_t> first_uses_{200'000};
  BoundedMap<FileId, Birth> files_{50'000};
  // Names lately found missing, or removed. These two are not saved: a new mount looks every name up again.
  BoundedMap<FileId, bool> absent_{16'384};
  bool sees_lookups_ = false;
  // Their uses would fill first_uses_, and push out those of files that last. Not saved either.
  PassingNames passing_;
  // The most files in any past spree.
  BoundedMap<Role, uint64_t> widest_{4096};
  std::vector<Spree> sprees_;
  // How far the latest sprees went beyond their reach.
  std::deque<uint64_t> excesses_;
  Block block_;
};

// "/usr/bin/tool (pid 7, uid 1000) read 500 files that it had not read before".
std::string describe_spree(const Sentinel::Block& block);

}  // namespace augurfs
