#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "cli/client.h"
#include "cli/commands.h"
#include "cli/table.h"
#include "cli/trace_input.h"
#include "predict/markov.h"

namespace augurfs::cli {
namespace {

Json analysis_as_json(const MarkovAnalysis& analysis) {
  const auto rates = [](const Rates& of) {
    return Json{{"predicts", of.predicts}, {"correct", of.correct}, {"accuracy", of.accuracy()}};
  };
  Json report{{"references", analysis.references()}, {"files", analysis.files()}};
  for (const MarkovAnalysis::Row& row : analysis.rows()) {
    report["predictors"][row.predictor] = {{"estimated", rates(row.estimated)},
                                           {"measured", rates(row.measured)}};
  }
  for (const bool per_access : {false, true}) {
    const auto [equal, last_better, first_better] = analysis.stationarity(per_access);
    report["stationarity"][per_access ? "per_access" : "per_file"] = {
        {"equal", equal}, {"last_better", last_better}, {"first_better", first_better}};
  }
  return report;
}

void print_analysis(const MarkovAnalysis& analysis) {
  Table estimates{{"", "right per", "reference", "makes a", "prediction", "right per", "prediction"},
                  {"predictor", "estimated", "measured", "estimated", "measured", "estimated", "measured"}};
  for (const auto& [name, estimated, measured] : analysis.rows()) {
    estimates.push_back({name, percent(estimated.correct), percent(measured.correct),
                         percent(estimated.predicts), percent(measured.predicts),
                         percent(estimated.accuracy()), percent(measured.accuracy())});
  }
  Table shares{{"first against last successor", "equal", "last better", "first better"}};
  for (const bool per_access : {false, true}) {
    const auto [equal, last_better, first_better] = analysis.stationarity(per_access);
    shares.push_back({per_access ? "per access" : "per file", percent(equal), percent(last_better),
                      percent(first_better)});
  }
  fmt::print(
      "{} references to {} files, beside a first-order Markov chain with the same transitions\n\n{}\n{}\n"
      "In a stationary trace neither of the two is better than the other.\n",
      analysis.references(), analysis.files(), to_text(estimates), to_text(shares));
}

}  // namespace

Status analyze(const AnalyzeOptions& options, bool json) {
  auto analysis = MarkovAnalysis::make({options.stability, options.popular.first, options.popular.second});
  if (!analysis)
    return explain(Error{kUsageError, analysis.error().text()}, "--popular", "see augurfs analyze --help");
  TRY(TRY(TraceInput::open(options.trace)).read_batches([&](std::span<const Event> events) {
    analysis->observe(events);
  }));
  if (analysis->references() < 2)
    return fail(ENODATA, "the trace has fewer than two opens; give a longer one");
  if (json) {
    fmt::print("{}\n", to_text(analysis_as_json(*analysis)));
  } else {
    print_analysis(*analysis);
  }
  return {};
}

}  // namespace augurfs::cli
