#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "base/path.h"
#include "base/text.h"
#include "cli/anomaly_shell.h"
#include "cli/commands.h"
#include "cli/history_commands.h"
#include "cli/history_place.h"
#include "predict/sentinel.h"
#include "trace/when.h"

namespace augurfs::cli {
namespace {

constexpr size_t kMostScoredBlocks = 1'000'000;

Json json_of_block(const Sentinel::Block& block, const std::string& root) {
  Json row{{"score", block.score()},
           {"unusual", block.unusual},
           {"start", seconds_since_epoch(block.start)},
           {"end", seconds_since_epoch(block.end)},
           {"size", block.uses},
           {"unexpected", block.unexpected}};
  if (block.spree_files == 0) return row;
  Json files = Json::array();
  for (const std::string& file : block.files) files.push_back(join(root, file));
  row.update({{"exe", block.exe},
              {"pid", static_cast<uint32_t>(block.pid)},
              {"uid", static_cast<uint32_t>(block.uid)},
              {"action", block.changes ? "change" : "read"},
              {"spree_files", block.spree_files},
              {"threshold", block.threshold != 0 ? Json(block.threshold) : Json()},
              {"files", files}});
  return row;
}

// The unusual blocks of one spree are told as one, by the last of them.
void print_blocks(const std::vector<Sentinel::Block>& blocks, const std::string& root, bool all) {
  std::vector<Sentinel::Block> told;
  for (const Sentinel::Block& block : blocks) {
    if (!all && !block.unusual) continue;
    const auto latest = told.rbegin() + static_cast<ptrdiff_t>(all ? 0 : std::min<size_t>(told.size(), 4));
    const auto earlier = std::find_if(told.rbegin(), latest, [&](const Sentinel::Block& each) {
      return each.exe == block.exe && each.changes == block.changes && each.spree_files < block.spree_files &&
             block.start - each.end < 5min;
    });
    if (earlier == latest) {
      told.push_back(block);
      continue;
    }
    const WallTime start = earlier->start;
    *earlier = block;
    earlier->start = start;
  }
  for (const Sentinel::Block& block : told) {
    fmt::print("{} {:8.2f}{} {}\n", local_time(block.start), block.score(), block.unusual ? '!' : ' ',
               block.spree_files == 0 ? "all as expected" : printable(describe_spree(block)));
    for (const std::string& file : block.files) {
      if (block.unusual) fmt::print("    {}\n", printable(join(root, file)));
    }
  }
}

// What is not trained on is scored; either way the sentinel learns as it goes, as in the daemon.
Status score_files(const AnomalyOptions& options, bool json) {
  Sentinel sentinel(options.block);
  if (!options.train.empty()) {
    TRY(TRY(TraceInput::open(options.train)).read([&](const Event& event) {
      sentinel.observe(event);
      return true;
    }));
    sentinel.begin_block();
  }
  const HistoryPlace place =
      TRY(HistoryPlace::find(options.train.empty() ? options.directory : options.test, options.state));
  TraceInput input = TRY(place.input());
  const std::string root = place.root_of(input);
  std::vector<Sentinel::Block> blocks;
  const auto keep = [&] {
    if (sentinel.block().end >= options.since.value_or(WallTime::min())) blocks.push_back(sentinel.block());
  };
  TRY(input.read([&](const Event& event) {
    if (sentinel.observe(event) != Sentinel::Outcome::no_use && sentinel.block_is_full()) keep();
    return blocks.size() < kMostScoredBlocks;
  }));
  if (blocks.size() >= kMostScoredBlocks)
    return fail(EOVERFLOW, "that makes over a million blocks; give a larger --block, or --since");
  if (sentinel.block().uses > 0 && !sentinel.block_is_full()) keep();

  const auto unusual = std::ranges::count_if(blocks, &Sentinel::Block::unusual);
  const std::optional<uint64_t> threshold = sentinel.threshold();
  if (json) {
    fmt::print(R"({{"threshold": {}, "blocks": [)", threshold ? std::to_string(*threshold) : "null");
    for (const Sentinel::Block& block : blocks)
      fmt::print("{}{}", &block == blocks.data() ? "" : ",\n", to_text(json_of_block(block, root)));
    fmt::print("], \"unusual\": {}}}\n", unusual);
    return {};
  }
  print_blocks(blocks, root, options.all);
  fmt::print("{} of {} blocks are unusual; {}\n", unusual, blocks.size(),
             threshold ? fmt::format("the threshold is now {}", *threshold)
                       : "too little has been done twice to tell what is usual");
  return {};
}

}  // namespace

Status score_anomalies(const AnomalyOptions& options, bool json) {
  if (options.directory.empty() == options.train.empty())
    return fail(kUsageError, "give either DIR, or --train and --test; see augurfs anomaly --help");
  if (options.train.empty()) return score_files(options, json);
  const auto own = shell_history_in(options.train);
  if (own) return score_commands(*own, options, json);
  return own.error().code == EMEDIUMTYPE ? score_files(options, json) : Failure(own.error());
}

}  // namespace augurfs::cli
