#pragma once

#include <absl/container/flat_hash_map.h>

#include <span>

#include "trace/shell_history.h"

namespace augurfs {

// One person's way with commands: which they use, how much, and in what order. See docs/anomaly.md.
class CommandProfile {
 public:
  using Entries = std::span<const ShellEntry>;

  struct Verdict {
    // About 0 for the owner's own blocks; higher is stranger.
    double score = 0;
    // Those that the owner has rarely or never used so often in a block, the rarest first.
    std::vector<std::string> commands;
    // Pairs that the owner has never used, though they have used both commands.
    std::vector<std::pair<std::string, std::string>> pairs;
  };

  // Fails if there are too few entries to tell anything.
  static Result<CommandProfile> train(Entries entries, size_t block);

  // The block must not be empty.
  [[nodiscard]] Verdict judge(Entries block) const;
  // At most one in twenty of the owner's own blocks scores higher.
  [[nodiscard]] double threshold() const { return threshold_; }

 private:
  // The hashes of a block's commands, in order.
  using Commands = std::vector<uint64_t>;

  struct Command {
    int uses = 0;
    int different_successors = 0;
  };

  void count(const Commands& block, int change);
  [[nodiscard]] Command known_of(uint64_t command) const;
  [[nodiscard]] double surprise_of_order(const Commands& block) const;
  [[nodiscard]] double strangeness(const Commands& block) const;
  void calibrate(const std::vector<Commands>& blocks);

  absl::flat_hash_map<uint64_t, Command> commands_;
  // By a command and the next.
  absl::flat_hash_map<std::pair<uint64_t, uint64_t>, int> pairs_;
  // By a command and a number: the blocks that hold it at least that often.
  absl::flat_hash_map<std::pair<uint64_t, uint64_t>, int> blocks_with_;
  int blocks_ = 0;
  int uses_ = 0;
  double mean_ = 0;
  double spread_ = 1;
  double threshold_ = 0;
};

}  // namespace augurfs
