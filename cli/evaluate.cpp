#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "cache/simulator.h"
#include "cli/client.h"
#include "cli/commands.h"
#include "cli/plot.h"
#include "cli/table.h"
#include "cli/trace_input.h"

namespace augurfs::cli {
namespace {

constexpr auto kUsualAlphas = std::to_array({0.0, 0.5, 1.0});
constexpr auto kPlottedSizes = std::to_array<uint64_t>({10, 25, 50, 70, 100, 200, 400});

struct Entrant {
  std::string name;
  Scorer scorer;
  std::vector<Simulator::Outcome> caches;

  // At the alpha that was asked for.
  [[nodiscard]] const Score& score() const { return scorer.scores().back(); }
};

struct Evaluation {
  uint64_t training = 0;
  std::vector<Capacity> capacities;
  std::vector<Entrant> entrants;
  // One for each capacity.
  std::vector<uint64_t> lru_hits;
  std::vector<uint64_t> optimal_hits;
  uint64_t first_uses = 0;

  [[nodiscard]] uint64_t references() const { return entrants.front().score().references; }
};

template <typename Value>
void add_once(std::vector<Value>& values, const Value& value) {
  if (std::ranges::find(values, value) == values.end()) values.push_back(value);
}

std::vector<Capacity> capacities_of(const EvaluateOptions& options) {
  std::vector<Capacity> capacities;
  for (const uint64_t files : options.cache_files) add_once(capacities, {files, Capacity::Unit::files});
  for (const Bytes bytes : options.cache_bytes) add_once(capacities, {bytes.count, Capacity::Unit::bytes});
  if (capacities.empty() && !options.plot.empty()) {
    for (const uint64_t files : kPlottedSizes) capacities.push_back({files, Capacity::Unit::files});
  }
  std::ranges::sort(capacities, {}, [](Capacity each) { return std::pair(each.unit, each.amount); });
  return capacities;
}

std::chrono::nanoseconds from_seconds(double seconds) {
  return std::chrono::nanoseconds(std::llround(seconds * 1e9));
}

Result<Evaluation> run_evaluation(const EvaluateOptions& options) {
  Evaluation result;
  result.capacities = capacities_of(options);
  const bool simulates = !result.capacities.empty();
  const bool looks_ahead = simulates || options.training > 0;
  TraceInput input = TRY(TraceInput::open(options.trace, looks_ahead));
  TraceFacts facts;
  if (looks_ahead) {
    TRY(input.read_batches([&](std::span<const Event> events) {
      for (const Event& event : events) facts.observe(event);
    }));
    facts.finish(options.compressed);
    if (!options.cache_bytes.empty() && !facts.knows_sizes()) {
      return fail(EINVAL, "the trace gives no file sizes; add a column 'size', or use --cache-files");
    }
  }
  result.training = static_cast<uint64_t>(options.training * static_cast<double>(facts.references()));

  std::vector<std::string> names;
  for (const std::string& name : options.predictors) add_once(names, name);
  if (names.empty()) {
    for (const std::string_view name : predictor_names()) names.emplace_back(name);
  }
  std::vector<double> alphas(kUsualAlphas.begin(), kUsualAlphas.end());
  alphas.push_back(options.alpha);
  for (const std::string& name : names)
    result.entrants.push_back({name, Scorer(TRY(TracePredictor::make(name)), alphas, result.training), {}});

  // The last is plain LRU.
  std::vector<Simulator> simulators;
  const Simulator::Options costs{result.training, from_seconds(options.io_cost),
                                 from_seconds(options.inflate_cost), options.daemon_eviction};
  if (simulates) {
    for (const std::string& name : names)
      simulators.emplace_back(TRY(TracePredictor::make(name)), facts, result.capacities, costs);
    simulators.emplace_back(TRY(TracePredictor::make("none")), facts, result.capacities,
                            Simulator::Options{.training = result.training});
  }
  TRY(input.read_batches([&](std::span<const Event> events) {
    for (Entrant& entrant : result.entrants) entrant.scorer.observe(events);
    for (Simulator& simulator : simulators) simulator.observe(events);
  }));
  if (result.references() == 0) return fail(ENODATA, "the trace has no opens to score; give one that has");
  if (!simulates) return result;

  for (size_t i = 0; i < names.size(); ++i) result.entrants[i].caches = simulators[i].outcomes();
  for (const Simulator::Outcome& outcome : simulators.back().outcomes())
    result.lru_hits.push_back(outcome.hits);
  for (const Capacity capacity : result.capacities)
    result.optimal_hits.push_back(facts.optimal_hits(capacity, result.training));
  result.first_uses = facts.first_uses(result.training);
  return result;
}

std::string label_of(Capacity capacity) {
  return capacity.unit == Capacity::Unit::files ? std::to_string(capacity.amount)
                                                : format_size(capacity.amount);
}

Json as_json(const Evaluation& result, double alpha) {
  // Keyed by the number of files, or by the number of bytes followed by B.
  const auto by_capacity = [&](const auto& values, auto value_of) {
    Json counts = Json::object();
    for (size_t i = 0; i < values.size(); ++i) {
      const Capacity capacity = result.capacities[i];
      counts[std::to_string(capacity.amount) + (capacity.unit == Capacity::Unit::bytes ? "B" : "")] =
          std::invoke(value_of, values[i]);
    }
    return counts;
  };
  Json report{
      {"references", result.references()}, {"training_references", result.training}, {"alpha", alpha}};
  for (const Entrant& entrant : result.entrants) {
    const Score& score = entrant.score();
    Json ratios;
    for (size_t i = 0; i < kUsualAlphas.size(); ++i)
      ratios[fmt::format("{}", kUsualAlphas[i])] = entrant.scorer.scores()[i].effective_miss_ratio();
    report["predictors"][entrant.name] = {
        {"correct", score.correct},
        {"incorrect", score.incorrect},
        {"success_per_reference", score.success_per_reference()},
        {"success_per_prediction", score.success_per_prediction()},
        {"files_per_event", score.files_per_event()},
        {"files_per_prediction", score.files_per_prediction()},
        {"effective_miss_ratio", score.effective_miss_ratio()},
        {"effective_miss_ratio_at", ratios},
        {"memory_bytes", entrant.scorer.memory_bytes()},
        {"microseconds_per_event", entrant.scorer.microseconds_per_event()},
        {"cache_hits", by_capacity(entrant.caches, &Simulator::Outcome::hits)},
        {"cache_late", by_capacity(entrant.caches, &Simulator::Outcome::late)},
        {"cache_prefetches", by_capacity(entrant.caches, &Simulator::Outcome::prefetches)},
    };
  }
  if (result.capacities.empty()) return report;
  report["lru_hits"] = by_capacity(result.lru_hits, std::identity());
  report["optimal_hits"] = by_capacity(result.optimal_hits, std::identity());
  report["first_uses"] = result.first_uses;
  return report;
}

void print_evaluation(const Evaluation& result, double alpha) {
  const auto share = [&](uint64_t count) { return percent(ratio(count, result.references())); };
  Table table{{"", "", "", "right per", "right per", "files", "miss", "ratio", "at", "", "us per"},
              {"predictor", "correct", "incorrect", "reference", "prediction", "/event", "a=0", "a=0.5",
               "a=1", "memory", "event"}};
  const size_t columns = table.front().size();
  for (const Capacity capacity : result.capacities) {
    table[0].emplace_back("hits in");
    table[1].push_back(label_of(capacity));
  }
  for (const Entrant& entrant : result.entrants) {
    const Score& score = entrant.score();
    auto& row = table.emplace_back(
        std::vector{entrant.name, std::to_string(score.correct), std::to_string(score.incorrect),
                    percent(score.success_per_reference()), percent(score.success_per_prediction()),
                    fmt::format("{:.2f}", score.files_per_event())});
    for (size_t i = 0; i < kUsualAlphas.size(); ++i)
      row.push_back(fmt::format("{:.3f}", entrant.scorer.scores()[i].effective_miss_ratio()));
    row.push_back(format_size(entrant.scorer.memory_bytes()));
    row.push_back(fmt::format("{:.2f}", entrant.scorer.microseconds_per_event()));
    for (const Simulator::Outcome& outcome : entrant.caches) {
      row.push_back(share(outcome.hits) + (outcome.late > 0 ? " +" + share(outcome.late) + " late" : ""));
    }
  }
  for (const auto& [name, hits] :
       {std::pair{"(LRU)", &result.lru_hits}, {"(optimum)", &result.optimal_hits}}) {
    if (hits->empty()) break;
    auto& row = table.emplace_back(columns);
    row.front() = name;
    std::ranges::transform(*hits, std::back_inserter(row), share);
  }
  fmt::print("{} references{}; counts are at alpha = {}\n\n{}", result.references(),
             result.training > 0 ? fmt::format(", after {} for training", result.training) : "", alpha,
             to_text(table));
  if (result.capacities.empty()) return;
  fmt::print(
      "\nLRU and the optimum prefetch nothing. {} of the references are the first use of their file.\n",
      share(result.first_uses));
}

std::vector<Chart> charts_of(const Evaluation& result) {
  std::vector<Chart> charts;
  for (const Capacity::Unit unit : {Capacity::Unit::files, Capacity::Unit::bytes}) {
    Chart chart{"Cache hits", unit == Capacity::Unit::files ? "cache size, in files" : "cache size", {}, {}};
    for (const Entrant& entrant : result.entrants)
      chart.curves.push_back({entrant.name == "none" ? "none (LRU)" : entrant.name, {}});
    chart.curves.push_back({"optimum, no prefetch", {}, true});
    for (size_t i = 0; i < result.capacities.size(); ++i) {
      if (result.capacities[i].unit != unit) continue;
      chart.marks.push_back(label_of(result.capacities[i]));
      for (size_t e = 0; e < result.entrants.size(); ++e)
        chart.curves[e].values.push_back(ratio(result.entrants[e].caches[i].hits, result.references()));
      chart.curves.back().values.push_back(ratio(result.optimal_hits[i], result.references()));
    }
    if (!chart.marks.empty()) charts.push_back(std::move(chart));
  }
  return charts;
}

}  // namespace

Status evaluate(const EvaluateOptions& options, bool json) {
  const Evaluation result = TRY(run_evaluation(options));
  if (!options.plot.empty()) {
    const auto write = [&](const Fd& file) { return write_all(file.get(), to_svg(charts_of(result))); };
    TRY(explain(open_at(AT_FDCWD, options.plot, O_WRONLY | O_CREAT | O_TRUNC, 0666).and_then(write),
                "cannot write " + options.plot, "give another --plot"));
  }
  if (json) {
    fmt::print("{}\n", to_text(as_json(result, options.alpha)));
  } else {
    print_evaluation(result, options.alpha);
  }
  return {};
}

}  // namespace augurfs::cli
