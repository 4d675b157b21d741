#include "cli/anomaly_shell.h"

#include <fmt/core.h>
#include <unistd.h>

#include <cmath>
#include <nlohmann/json.hpp>

#include "base/text.h"
#include "base/thread.h"
#include "cli/client.h"
#include "cli/commands.h"
#include "cli/progress.h"
#include "cli/table.h"
#include "predict/command_profile.h"
#include "predict/predictive_gap.h"

namespace augurfs::cli {
namespace {

double in_thousandths(double value) { return std::round(1000 * value) / 1000; }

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

}  // namespace

Result<std::vector<ShellEntry>> shell_history_in(const std::string& path) {
  Fd fd = TRY(explain(path == "-" ? duplicate(STDIN_FILENO) : open_at(AT_FDCWD, path, O_RDONLY),
                      "cannot read " + path, "give a command history, such as ~/.bash_history"));
  if (S_ISDIR(TRY(stat_of(fd.get())).st_mode)) return fail(EMEDIUMTYPE, path + " is a directory");
  TextInput text = TRY(TextInput::open(std::move(fd)));
  return explain(read_shell_history(text), "cannot read " + path);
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
