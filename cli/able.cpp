#include <fmt/core.h>

#include <deque>

#include "base/text.h"
#include "base/thread.h"
#include "cli/client.h"
#include "cli/commands.h"
#include "cli/table.h"
#include "cli/trace_input.h"
#include "fs/commands/rules.h"
#include "predict/able/observer.h"
#include "predict/able/window.h"

namespace augurfs::cli {
namespace {

using namespace able;

// Of a longer trace, the latest are taken.
constexpr size_t kMostTraceSamples = 250'000;

Result<std::vector<SamplePtr>> samples_in(const std::string& trace) {
  Observer observer;
  std::deque<SamplePtr> samples;
  TRY(TRY(TraceInput::open(trace)).read_batches([&](std::span<const Event> events) {
    for (const Event& event : events) {
      if (SamplePtr sample = observer.observe(event)) samples.push_back(std::move(sample));
      if (samples.size() > kMostTraceSamples) samples.pop_front();
    }
  }));
  observer.finish();
  return std::vector(samples.begin(), samples.end());
}

double accuracy_of(const able::Tree& tree, std::span<const Example> examples) {
  const auto right = [&](const Example& example) {
    return tree.predict(example.sample->tokens).says_yes() == example.truth;
  };
  return ratio(static_cast<uint64_t>(std::ranges::count_if(examples, right)), examples.size());
}

// From the name on, as the daemon does it.
double nanoseconds_per_prediction(const able::Tree& tree, std::span<const Example> examples) {
  uint64_t done = 0;
  const double start = thread_cpu_seconds();
  while (done < 20'000) {
    for (const Example& example : examples)
      done += std::min<uint64_t>(1, tree.predict(example.sample->birth).count);
  }
  return std::round(1e9 * (thread_cpu_seconds() - start) / static_cast<double>(done));
}

Json judge(Property property, const std::vector<Example>& training, std::span<const Example> test,
           size_t most_rules) {
  const able::Tree tree(training, kAllAttributes);
  Window window;
  for (const Example& example : training) window.add(std::make_shared<Sample>(*example.sample));
  const std::vector<SamplePtr> kept = window.samples();

  Json ranking = Json::array();
  for (const Association& each : rank_attributes(training, kAllAttributes)) {
    ranking.push_back({{"attribute", name_of(each.attribute)},
                       {"chi_square", each.chi_square},
                       {"values", each.values},
                       {"strength", each.strength}});
  }
  Json rules = Json::array();
  for (const Rule& rule : tree.rules()) {
    if (rule.tally.says_yes() && rules.size() < most_rules) rules.push_back(describe(rule));
  }
  return {{"able", accuracy_of(tree, test)},
          {"nable", accuracy_of({training, kNameAttributes}, test)},
          {"mable", accuracy_of({training, kInodeAttributes}, test)},
          {"mode", accuracy_of({training, {}}, test)},
          {"daemon", accuracy_of({examples_of(kept, property, WallTime::max()), kAllAttributes}, test)},
          {"prediction_ns", nanoseconds_per_prediction(tree, test)},
          {"trained", training.size()},
          {"tested", test.size()},
          {"ranking", ranking},
          {"rules", rules}};
}

void print_judgement(const Json& properties) {
  Table table{{"property", "trained", "tested", "ABLE", "NABLE", "MABLE", "MODE", "daemon"}};
  for (const auto& item : properties.items()) {
    auto& row = table.emplace_back(1, item.key());
    for (const char* key : {"trained", "tested"}) row.push_back(item.value().at(key).dump());
    for (const char* key : {"able", "nable", "mable", "mode", "daemon"})
      row.push_back(percent(item.value().at(key)));
  }
  fmt::print("{}", to_text(table));
  for (const auto& item : properties.items()) {
    std::vector<std::string> ranking;
    for (const Json& each : item.value().at("ranking")) {
      if (each.at("chi_square") == 0) continue;
      ranking.push_back(fmt::format("{} {:.0f} ({})", each.at("attribute").get<std::string>(),
                                    each.at("chi_square").get<double>(), each.at("values").dump()));
    }
    fmt::print("\n{}\n  chi-square (values): {}\n", item.key(),
               ranking.empty() ? "no attribute tells anything" : joined(ranking, ", "));
    for (const Json& rule : item.value().at("rules")) fmt::print("  {}\n", rule_text(rule));
  }
}

}  // namespace

Status judge_trees(const AbleOptions& options, bool json) {
  const std::vector<SamplePtr> samples = TRY(samples_in(options.trace));
  const std::vector<SamplePtr> others =
      options.test.empty() ? std::vector<SamplePtr>() : TRY(samples_in(options.test));
  Json properties = Json::object();
  for (size_t i = 0; i < kProperties; ++i) {
    const auto property = static_cast<Property>(i);
    std::vector<Example> training = examples_of(samples, property, WallTime::max());
    std::vector<Example> test = examples_of(others, property, WallTime::max());
    if (options.test.empty()) {
      const auto later = training.begin() + static_cast<ptrdiff_t>(training.size() / 2);
      test.assign(later, training.end());
      training.erase(later, training.end());
    }
    if (!training.empty() && !test.empty())
      properties[std::string(name_of(property))] = judge(property, training, test, options.rules);
  }
  if (properties.empty())
    return fail(ENODATA, "too few files are created in the trace to train and test on; record for longer");
  if (json) {
    fmt::print("{}\n", to_text(Json{{"properties", properties}}));
  } else {
    print_judgement(properties);
  }
  return {};
}

}  // namespace augurfs::cli
