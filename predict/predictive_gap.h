#pragma once

// The experiment of Rutt and Parthasarathy, section 4.2: how much better a model predicts its own user's
// commands than those of others.

#include <array>
#include <span>

#include "trace/file_id.h"
#include "trace/shell_history.h"

namespace augurfs {

struct GapModel {
  std::string_view label;
  // As make_predictor() takes it; empty for `habit`.
  std::string_view predictor;
  // 0 if the paper has none.
  double published;
};

// `habit` names the command that has most often followed the latest two, but never the latest again:
// everybody repeats commands, so that guess says nothing about who is typing.
inline constexpr auto kGapModels = std::to_array<GapModel>({{"1-1-gram", "gram:1:1", 10.94},
                                                            {"2-1-gram+", "gram:2:1", 9.01},
                                                            {"3-1-gram+", "gram:3:1", 8.66},
                                                            {"2-3-gram+", "gram:2:3", 7.10},
                                                            {"1-2-gram+", "gram:1:2", 6.49},
                                                            {"1-5-gram+", "gram:1:5", 6.44},
                                                            {"ARM (1)", "arm:1:0.005:0", 5.86},
                                                            {"ARM (2)", "arm:2:0.005:0", 5.64},
                                                            {"ARM (3)", "arm:3:0.005:0", 5.63},
                                                            {"ARM (5)", "arm:5:0.005:0", 4.61},
                                                            {"habit", "", 0}});

inline constexpr auto kEverydayCommands = std::to_array<std::string_view>(
    {"cat", "cd", "clear", "cp", "exit", "less", "ls", "mkdir", "more", "mv", "pwd", "rm", "rmdir"});

// Without the everyday commands, marks of logins, flags, and words that have no letter.
std::vector<FileId> telling_commands(std::span<const ShellEntry> entries);

// Shares of the commands that were predicted: means over the users, and over the pairs of users.
struct Gap {
  double own = 0;
  double others = 0;
};

// A model learns the first half of each history and, learning no more, predicts the second half of every
// one. There must be two histories, of two commands each, at least.
Result<Gap> predictive_gap(const GapModel& model, std::span<const std::vector<FileId>> users);

}  // namespace augurfs
