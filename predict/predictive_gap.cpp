#include "predict/predictive_gap.h"

#include <absl/container/flat_hash_map.h>

#include <algorithm>
#include <functional>

#include "predict/predictor.h"

namespace augurfs {
namespace {

// Whether the command was predicted at that place.
using Foresight = std::function<bool(const Context&, FileId)>;

template <typename Visit>
void walk_commands(std::span<const FileId> commands, const Visit& visit) {
  Context context;
  for (const FileId command : commands) {
    visit(context, command);
    context.push(command);
  }
}

Foresight learn_habits(std::span<const FileId> commands) {
  absl::flat_hash_map<std::pair<uint64_t, FileId>, uint32_t> counts;
  absl::flat_hash_map<uint64_t, std::pair<uint32_t, FileId>> best;
  walk_commands(commands, [&](const Context& context, FileId next) {
    if (next == context.system.last()) return;
    const uint64_t latest = context.system.hash(2);
    if (const uint32_t count = ++counts[{latest, next}]; count >= best[latest].first)
      best[latest] = {count, next};
  });
  return [best = std::move(best)](const Context& context, FileId next) {
    const auto found = best.find(context.system.hash(2));
    return found != best.end() && found->second.second == next;
  };
}

Result<Foresight> learn_commands(const GapModel& model, std::span<const FileId> commands) {
  if (model.predictor.empty()) return learn_habits(commands);
  // Room for all of it, also in the window of the association rules.
  const std::shared_ptr<Predictor> predictor =
      TRY(make_predictor(model.predictor, {.capacity = 20 * commands.size() + 1000}));
  walk_commands(commands, [&](const Context& context, FileId next) { predictor->learn(context, next); });
  return
      [predictor](const Context& context, FileId next) { return names(predictor->predict(context), next); };
}

}  // namespace

std::vector<FileId> telling_commands(std::span<const ShellEntry> entries) {
  std::vector<FileId> commands;
  for (const ShellEntry& entry : entries) {
    for (const std::string& word : entry.commands) {
      if (word.starts_with("**") || word.starts_with('-') || word.starts_with('+') ||
          std::ranges::none_of(word, [](unsigned char c) { return std::isalpha(c) != 0; }) ||
          std::ranges::find(kEverydayCommands, word) != kEverydayCommands.end())
        continue;
      commands.push_back(file_id(word));
    }
  }
  return commands;
}

Result<Gap> predictive_gap(const GapModel& model, std::span<const std::vector<FileId>> users) {
  const auto number = static_cast<double>(users.size());
  Gap gap;
  for (const std::vector<FileId>& owner : users) {
    const Foresight foresees = TRY(learn_commands(model, std::span(owner).first(owner.size() / 2)));
    for (const std::vector<FileId>& user : users) {
      const auto later = std::span(user).subspan(user.size() / 2);
      uint64_t right = 0;
      walk_commands(later,
                    [&](const Context& context, FileId next) { right += foresees(context, next) ? 1U : 0U; });
      if (&user == &owner) gap.own += ratio(right, later.size()) / number;
      if (&user != &owner) gap.others += ratio(right, later.size()) / number / (number - 1);
    }
  }
  return gap;
}

}  // namespace augurfs
