#include "predict/command_profile.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <set>

#include "base/checksum.h"

namespace augurfs {
namespace {

constexpr size_t kFewestTrainingBlocks = 4;
// Neighbouring blocks are often of one sitting, and more alike than a new block will be.
constexpr size_t kNeighboursLeftOut = 2;
// How much each measure varies among blocks. Dividing by these gives all four the same say.
constexpr double kSpreadOfOrder = 2;
constexpr double kSpreadOfAmounts = 0.75;
constexpr double kSpreadOfNovelty = 0.65;
constexpr double kSpreadOfMixture = 0.2;
// Added to the owner's own spread, which a short or very regular history understates.
constexpr double kLeastSpread = 0.5;
constexpr double kLeastThreshold = 1;
constexpr double kUsesOfAnUnseenCommand = 0.1;
constexpr size_t kMostReasons = 8;

std::vector<const std::string*> names_in(CommandProfile::Entries block) {
  std::vector<const std::string*> all;
  for (const ShellEntry& entry : block) {
    for (const std::string& command : entry.commands) all.push_back(&command);
  }
  return all;
}

std::vector<uint64_t> hashes_in(CommandProfile::Entries block) {
  std::vector<uint64_t> hashes;
  for (const std::string* name : names_in(block)) hashes.push_back(hash64(*name));
  return hashes;
}

std::map<uint64_t, uint64_t> tally_of(const std::vector<uint64_t>& block) {
  std::map<uint64_t, uint64_t> tally;
  for (const uint64_t command : block) ++tally[command];
  return tally;
}

int count_in(const auto& counts, uint64_t first, uint64_t second) {
  const auto found = counts.find(std::pair(first, second));
  return found == counts.end() ? 0 : found->second;
}

}  // namespace

void CommandProfile::count(const Commands& block, int change) {
  blocks_ += change;
  absl::flat_hash_map<uint64_t, uint64_t> so_far;
  for (size_t i = 0; i < block.size(); ++i) {
    uses_ += change;
    blocks_with_[{block[i], ++so_far[block[i]]}] += change;
    Command& command = commands_[block[i]];
    command.uses += change;
    if (i + 1 == block.size()) break;
    int& times = pairs_[{block[i], block[i + 1]}];
    if (times == 0 || times + change == 0) command.different_successors += change;
    times += change;
  }
}

CommandProfile::Command CommandProfile::known_of(uint64_t command) const {
  const auto found = commands_.find(command);
  return found == commands_.end() ? Command() : found->second;
}

// For each command given the one before, with Witten and Bell's smoothing.
double CommandProfile::surprise_of_order(const Commands& block) const {
  double sum = 0;
  for (size_t i = 0; i < block.size(); ++i) {
    const Command before = i > 0 ? known_of(block[i - 1]) : Command();
    const int times = i > 0 ? count_in(pairs_, block[i - 1], block[i]) : 0;
    const double anywhere = (known_of(block[i]).uses + kUsesOfAnUnseenCommand) / uses_;
    const double escapes = before.different_successors + 1;
    sum -= std::log((times + escapes * anywhere) / (before.uses + escapes));
  }
  return sum / static_cast<double>(block.size());
}

double CommandProfile::strangeness(const Commands& block) const {
  const std::map<uint64_t, uint64_t> tally = tally_of(block);
  double amounts = 0;
  double unseen = 0;
  double overlap = 0;
  for (const auto& [command, times] : tally) {
    const double uses = known_of(command).uses;
    amounts -= std::log((count_in(blocks_with_, command, times) + 1.0) / (blocks_ + 1.0));
    unseen += uses == 0 ? 1 : 0;
    overlap += std::sqrt(ratio(times, block.size()) * uses / uses_);
  }
  return (surprise_of_order(block) / kSpreadOfOrder +
          amounts / static_cast<double>(tally.size()) / kSpreadOfAmounts +
          std::log1p(unseen) / kSpreadOfNovelty + (1 - overlap) / kSpreadOfMixture) /
         4;
}

// Each of the owner's blocks is scored by a profile that has not seen it.
void CommandProfile::calibrate(const std::vector<Commands>& blocks) {
  const size_t reach = std::min(kNeighboursLeftOut, blocks.size() / 10);
  std::vector<double> own;
  for (size_t i = 0; i < blocks.size(); ++i) {
    const size_t first = i - std::min(i, reach);
    const auto left_out = std::span(blocks).subspan(first, std::min(blocks.size(), i + reach + 1) - first);
    for (const Commands& block : left_out) count(block, -1);
    own.push_back(strangeness(blocks[i]));
    for (const Commands& block : left_out) count(block, 1);
  }
  const auto number = static_cast<double>(own.size());
  mean_ = std::accumulate(own.begin(), own.end(), 0.0) / number;
  double squares = 0;
  for (const double each : own) squares += (each - mean_) * (each - mean_);
  spread_ = std::sqrt(squares / number) + kLeastSpread;
  std::ranges::sort(own, std::greater());
  threshold_ = std::max(kLeastThreshold, (own[own.size() / 20] - mean_) / spread_);
}

Result<CommandProfile> CommandProfile::train(Entries entries, size_t block) {
  if (entries.size() < kFewestTrainingBlocks) {
    return fail(ENODATA,
                fmt::format("it has only {} commands; give a history of some thousands", entries.size()));
  }
  // What is left over is spread among the blocks.
  const size_t number = std::max(kFewestTrainingBlocks, entries.size() / block);
  CommandProfile profile;
  std::vector<Commands> blocks;
  for (size_t i = 0; i < number; ++i) {
    const size_t first = i * entries.size() / number;
    blocks.push_back(hashes_in(entries.subspan(first, (i + 1) * entries.size() / number - first)));
    profile.count(blocks.back(), 1);
  }
  profile.calibrate(blocks);
  return profile;
}

CommandProfile::Verdict CommandProfile::judge(Entries block) const {
  const std::vector<const std::string*> typed = names_in(block);
  const Commands hashes = hashes_in(block);
  const std::map<uint64_t, uint64_t> tally = tally_of(hashes);
  Verdict verdict{(strangeness(hashes) - mean_) / spread_, {}, {}};

  std::set<std::tuple<int, int, std::string_view>> rare;
  for (size_t i = 0; i < hashes.size(); ++i) {
    const int uses = known_of(hashes[i]).uses;
    const int as_often = count_in(blocks_with_, hashes[i], tally.at(hashes[i]));
    if (50 * as_often <= blocks_) rare.emplace(as_often, uses, *typed[i]);
    if (i == 0 || uses == 0 || known_of(hashes[i - 1]).uses == 0 ||
        count_in(pairs_, hashes[i - 1], hashes[i]) > 0)
      continue;
    std::pair pair(*typed[i - 1], *typed[i]);
    if (verdict.pairs.size() < kMostReasons && std::ranges::find(verdict.pairs, pair) == verdict.pairs.end())
      verdict.pairs.push_back(std::move(pair));
  }
  for (const auto& [as_often, uses, name] : rare) {
    if (verdict.commands.size() < kMostReasons) verdict.commands.emplace_back(name);
  }
  return verdict;
}

}  // namespace augurfs
