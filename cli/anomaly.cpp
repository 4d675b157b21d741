#include <fmt/core.h>
#include <unistd.h>

#include <nlohmann/json.hpp>

#include "base/path.h"
#include "base/text.h"
#include "base/thread.h"
#include "cli/commands.h"
#include "cli/history_commands.h"
#include "cli/history_place.h"
#include "cli/progress.h"
#include "cli/table.h"
#include "predict/command_profile.h"
#include "predict/predictive_gap.h"
#include "predict/sentinel.h"
#include "trace/when.h"

namespace augurfs::cli {
namespace {

constexpr size_t kMostScoredBlocks = 1'000'000;

double in_thousandths(double value) { return std::round(1000 * value) / 1000; }

// EMEDIUMTYPE if it is a trace of files, or a directory.
Result<std::vector<ShellEntry>> shell_history_in(const std::string& path) {
  Fd fd = TRY(explain(path == "-" ? duplicate(STDIN_FILENO) : open_at(AT_FDCWD, path, O_RDONLY),
                      "cannot read " + path, "give a command history, such as ~/.bash_history"));
  if (S_ISDIR(TRY(stat_of(fd.get())).st_mode)) return fail(EMEDIUMTYPE, path + " is a directory");
  TextInput text = TRY(TextInput::open(std::move(fd)));
  return explain(read_shell_history(text), "cannot read " + path);
}

Result<std::vector<ShellEntry>> only_shell_history_in(const std::string& path) {
  auto entries = shell_history_in(path);
  if (entries || entries.error().code != EMEDIUMTYPE) return entries;
  return fail(EINVAL, entries.error().text() + "; give a command history, like the other");
}

std::string reasons_of(const CommandProfile::Verdict& verdict) {
  std::string text;
  for (const std::string& command : verdict.commands) text += (text.empty() ? "rare: " : ", ") + command;
  for (size_t i = 0; i < verdict.pairs.size() && i < 3; ++i) {
    text += i > 0 ? ", " : (text.empty() ? "new order: " : "; new order: ");
    text += verdict.pairs[i].first + " then " + verdict.pairs[i].second;
  }
  return printable(text);
}

Status score_commands(const std::vector<ShellEntry>& own, const AnomalyOptions& options, bool json) {
  if (options.since) return fail(kUsageError, "--since is for a history of files; leave it out");
  const CommandProfile profile =
      TRY(explain(CommandProfile::train(own, options.block), "cannot learn from " + options.train));
  const std::vector<ShellEntry> entries = TRY(only_shell_history_in(options.test));

  if (entries.empty()) return fail(ENODATA, options.test + " has no commands; give a command history");

  size_t blocks = 0;
  size_t unusual_blocks = 0;
  if (json) fmt::print(R"({{"threshold": {}, "blocks": [)", in_thousandths(profile.threshold()));
  for (size_t first = 0; first < entries.size(); first += options.block, ++blocks) {
    const auto block = std::span(entries).subspan(first, std::min(options.block, entries.size() - first));
    const CommandProfile::Verdict verdict = profile.judge(block);
    // A short last block says too little.
    const bool unusual =
        verdict.score > profile.threshold() && (first == 0 || 2 * block.size() >= options.block);
    unusual_blocks += unusual ? 1 : 0;
    if (json) {
      Json pairs = Json::array();
      for (const auto& [one, next] : verdict.pairs) pairs.push_back(Json::array({one, next}));
      const Json row{{"score", in_thousandths(verdict.score)},
                     {"unusual", unusual},
                     {"size", block.size()},
                     {"first_line", block.front().line},
                     {"last_line", block.back().line},
                     {"commands", verdict.commands},
                     {"pairs", pairs}};
      fmt::print("{}{}", blocks == 0 ? "" : ",\n", to_text(row));
    } else if (unusual || options.all) {
      fmt::print("lines {:13} {:6.2f}{} {}\n", fmt::format("{}-{}", block.front().line, block.back().line),
                 verdict.score, unusual ? '!' : ' ', reasons_of(verdict));
    }
  }
  if (json) {
    fmt::print("], \"unusual\": {}}}\n", unusual_blocks);
  } else {
    fmt::print("{} of {} blocks are unusual, with a score above {:.2f}\n", unusual_blocks, blocks,
               profile.threshold());
  }
  return {};
}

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

Status print_predictive_gaps(const std::vector<std::string>& histories, bool json) {
  std::vector<std::vector<FileId>> users;
  for (const std::string& path : histories) {
    users.push_back(telling_commands(TRY(only_shell_history_in(path))));
    if (users.back().size() < 2) return fail(ENODATA, path + " has too few commands; give a longer history");
  }
  std::vector<Result<Gap>> gaps(kGapModels.size());
  {
    const Progress progress([] { return "predicting"; });
    in_parallel("augur-gap", std::max(1U, std::thread::hardware_concurrency()), gaps.size(),
                [&](size_t i) { gaps[i] = predictive_gap(kGapModels.at(i), users); });
  }

  Json models = Json::object();
  Table table{{"Model", "Own", "Others", "Gap", "Paper"}};
  for (size_t i = 0; i < gaps.size(); ++i) {
    const GapModel& model = kGapModels.at(i);
    const Gap gap = TRY(gaps[i]);
    models[model.label] = {{"own", gap.own},
                           {"others", gap.others},
                           {"gap", gap.others > 0 ? Json(gap.own / gap.others) : Json()},
                           {"paper", model.published > 0 ? Json(model.published) : Json()}};
    table.push_back({std::string(model.label), percent(gap.own), fmt::format("{:.2f}%", 100 * gap.others),
                     gap.others > 0 ? fmt::format("{:.2f}", gap.own / gap.others) : "-",
                     model.published > 0 ? fmt::format("{:.2f}", model.published) : "-"});
  }
  std::string filter = "arguments, flags, marks of logins, words with no letter, and";
  for (const std::string_view command : kEverydayCommands) filter.append(" ").append(command);
  if (json) {
    fmt::print("{}\n", to_text(Json{{"users", users.size()}, {"left_out", filter}, {"models", models}}));
  } else {
    fmt::print("{}\nLeft out: {}\n", to_text(table), filter);
  }
  return {};
}

}  // namespace augurfs::cli
