#include "predict/markov.h"

#include <fmt/core.h>

#include <cmath>

namespace augurfs {
namespace markov {
namespace {

// From the probability that the predictor names a successor of probability p.
template <typename Named>
Rates rates_of(Successors successors, const Named& named) {
  Rates rates;
  for (const double p : successors) {
    rates.predicts += named(p);
    rates.correct += named(p) * p;
  }
  return rates;
}

double choose(unsigned n, unsigned k) {
  double ways = 1;
  for (unsigned i = 1; i <= k; ++i) ways = ways * (n - k + i) / i;
  return ways;
}

}  // namespace

Rates one_observation(Successors p) {
  return rates_of(p, [](double each) { return each; });
}

Rates stable(Successors p, unsigned k) {
  // Read backwards, the latest run is the first, and runs of a file start at this rate.
  const Rates race = rates_of(p, [&](double each) {
    return each < 1 ? std::pow(each, k) * (1 - each) / (1 - std::pow(each, k)) : 1.0 / k;
  });
  return {1, race.accuracy()};
}

Rates recent_run(Successors p, unsigned k, unsigned memory) {
  return rates_of(p, [&](double each) { return std::pow(each, k) * (1 + (memory - 1) * (1 - each)); });
}

Rates k_out_of_m(Successors p, unsigned k, unsigned m) {
  return rates_of(p, [&](double each) {
    double named = 0;
    for (unsigned times = k; times <= m; ++times)
      named += choose(m, times) * std::pow(each, times) * std::pow(1 - each, m - times);
    return named;
  });
}

Rates most_likely(Successors p) { return {1, std::ranges::max(p)}; }

}  // namespace markov

Result<MarkovAnalysis> MarkovAnalysis::make(Settings settings) {
  using markov::Successors;
  if (2 * settings.k <= settings.m) return fail(EINVAL, "the estimate needs K to be over half of M");
  const unsigned s = settings.stability;
  std::vector<std::pair<std::string, std::function<Rates(Successors)>>> all{
      {"first", markov::one_observation},
      {"last", markov::one_observation},
      {fmt::format("stable:{}", s), [=](Successors p) { return markov::stable(p, s + 1); }},
      {fmt::format("stable:{}:1", s), [=](Successors p) { return markov::recent_run(p, s + 1, 1); }},
      {fmt::format("stable:{}:{}", s, s + 1),
       [=](Successors p) { return markov::recent_run(p, s + 1, s + 1); }},
      {fmt::format("popular:{}:{}", settings.k, settings.m),
       [=](Successors p) { return markov::k_out_of_m(p, settings.k, settings.m); }},
      {"likely", markov::most_likely},
  };
  if (s == 0) all.erase(all.begin() + 4);  // The same as the one before it.
  MarkovAnalysis analysis;
  for (const auto& [name, estimate] : all) {
    analysis.subjects_.push_back(
        {name, estimate, Scorer(TRY(TracePredictor::make(name)), std::array{0.0}, 1)});
  }
  return analysis;
}

void MarkovAnalysis::observe(std::span<const Event> events) {
  for (Subject& subject : subjects_) subject.scorer.observe(events);
  for (const Event& event : events) {
    if (!is_reference(event)) continue;
    ++references_;
    const FileId next = file_id(event.path);
    files_.try_emplace(next);
    const FileId from = std::exchange(previous_, next);
    if (from == FileId::none) continue;
    ++transitions_[{from, next}];
    File& file = files_[from];
    file.lead_of_last += (file.last == next ? 1 : 0) - (file.first == next ? 1 : 0);
    if (file.transitions++ == 0) file.first = next;
    file.last = next;
  }
}

std::vector<MarkovAnalysis::Row> MarkovAnalysis::rows() const {
  absl::flat_hash_map<FileId, std::vector<double>> successors;
  for (const auto& [pair, count] : transitions_)
    successors[pair.first].push_back(ratio(count, files_.at(pair.first).transitions));
  std::vector<Row> rows;
  for (const Subject& subject : subjects_) {
    const Score& score = subject.scorer.scores().front();
    Row& row = rows.emplace_back(
        Row{subject.name,
            {},
            {ratio(score.correct + score.incorrect, score.references), score.success_per_reference()}});
    for (const auto& [file, probabilities] : successors) {
      const double share = ratio(files_.at(file).transitions, references_ - 1);
      const Rates rates = subject.estimate(probabilities);
      row.estimated.predicts += share * rates.predicts;
      row.estimated.correct += share * rates.correct;
    }
  }
  return rows;
}

MarkovAnalysis::Stationarity MarkovAnalysis::stationarity(bool per_access) const {
  uint64_t all = 0;
  uint64_t last_better = 0;
  uint64_t first_better = 0;
  for (const auto& [id, file] : files_) {
    const uint64_t weight = per_access ? file.transitions : std::min<uint64_t>(file.transitions, 1);
    all += weight;
    if (file.lead_of_last != 0) (file.lead_of_last > 0 ? last_better : first_better) += weight;
  }
  return {ratio(all - last_better - first_better, all), ratio(last_better, all), ratio(first_better, all)};
}

}  // namespace augurfs
