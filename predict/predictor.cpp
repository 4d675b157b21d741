#include "predict/predictor.h"

#include <fmt/core.h>

#include <charconv>
#include <cmath>

#include "base/text.h"
#include "predict/association_rules.h"
#include "predict/blend.h"
#include "predict/gram.h"
#include "predict/mix.h"
#include "predict/successors.h"

namespace augurfs {
namespace {

using Made = std::unique_ptr<Predictor>;

class NoPredictor final : public Predictor {
 public:
  [[nodiscard]] Traits traits() const override { return {.predicts = false}; }
  void learn(const Context& /*context*/, FileId /*next*/) override {}
  [[nodiscard]] Guesses predict(const Context& /*context*/) const override { return {}; }
  [[nodiscard]] size_t memory_bytes() const override { return 0; }
  void save(Encoder& /*out*/) const override {}
  void load(Decoder& /*in*/) override {}
};

// What follows a predictor's name. Each call takes the next setting, or the default if none is left.
class Settings {
 public:
  explicit Settings(std::string_view text) : words_(split(text, ':')) { std::ranges::reverse(words_); }

  double real(double otherwise, double least, double most) {
    if (words_.empty()) return otherwise;
    const std::string_view word = words_.back();
    words_.pop_back();
    double value = 0;
    const auto [end, error] = std::from_chars(word.begin(), word.end(), value);
    const bool good = error == std::errc() && end == word.end() && value >= least && value <= most;
    wrong_ = wrong_ || !good;
    return good ? value : least;
  }

  size_t whole(size_t otherwise, size_t least, size_t most) {
    const double value =
        real(static_cast<double>(otherwise), static_cast<double>(least), static_cast<double>(most));
    wrong_ = wrong_ || value != std::floor(value);
    return static_cast<size_t>(value);
  }

  bool has(std::string_view word) { return std::erase(words_, word) > 0; }
  [[nodiscard]] bool empty() const { return words_.empty(); }
  [[nodiscard]] bool all_good() const { return words_.empty() && !wrong_; }

 private:
  std::vector<std::string_view> words_;
  bool wrong_ = false;
};

Made make_stable(Settings& settings, const PredictorOptions& options) {
  const size_t stability = settings.whole(2, 0, 100);
  return std::make_unique<BySuccessors<StableRule>>(StableRule{stability, settings.whole(0, 0, 200)},
                                                    options);
}

Made make_popular(Settings& settings, const PredictorOptions& options) {
  const size_t j = settings.whole(1, 1, PopularRule::kLongest);
  return std::make_unique<BySuccessors<PopularRule>>(
      PopularRule{j, settings.whole(std::max<size_t>(j, 5), j, PopularRule::kLongest)}, options);
}

Made make_composite(Settings& settings, const PredictorOptions& options) {
  if (settings.empty()) return std::make_unique<Composite>(options);
  return std::make_unique<Composite>(options, Composite::Heuristics{settings.has("cs"), settings.has("pr"),
                                                                    settings.has("pp"), settings.has("jk")});
}

Made make_gram(Settings& settings, const PredictorOptions& options) {
  const size_t predecessors = settings.whole(1, 1, Gram::kLongest);
  return std::make_unique<Gram>(predecessors, settings.whole(5, 1, Gram::kLongest), options);
}

Made make_rules(Settings& settings, const PredictorOptions& options) {
  AssociationRules::Limits limits;
  limits.predictions = settings.whole(limits.predictions, 1, 100);
  limits.support = settings.real(limits.support, 0, 1);
  limits.confidence = settings.real(limits.confidence, 0, 1);
  return std::make_unique<AssociationRules>(limits, options);
}

Made make_hybrid(Settings& settings, const PredictorOptions& options) {
  return std::make_unique<Hybrid>(std::make_unique<Gram>(1, 5, options), make_rules(settings, options));
}

template <typename Kind, auto... Arguments>
Made make_plain(Settings& /*settings*/, const PredictorOptions& options) {
  return std::make_unique<Kind>(Arguments..., options);
}

struct Maker {
  // With its usual settings, if they are part of how it is known.
  std::string_view name;
  std::string_view form;
  Made (*make)(Settings&, const PredictorOptions&);
};

constexpr auto kMakers = std::to_array<Maker>({
    {"none", "none",
     [](Settings&, const PredictorOptions&) -> Made { return std::make_unique<NoPredictor>(); }},
    {"first", "first", make_plain<BySuccessors<FirstRule>, FirstRule{}>},
    {"last", "last", make_plain<BySuccessors<LastRule>, LastRule{}>},
    {"stable", "stable[:S[:MEMORY]]", make_stable},
    {"popular", "popular[:J[:K]] with J <= K <= 20", make_popular},
    {"likely", "likely", make_plain<BySuccessors<LikelyRule>, LikelyRule{}>},
    {"pul1s", "pul1s", make_plain<Pulns, 1U>},
    {"pul2s", "pul2s", make_plain<Pulns, 2U>},
    {"pul3s", "pul3s", make_plain<Pulns, 3U>},
    {"composite", "composite, or with some of :cs:pr:pp:jk", make_composite},
    {"gram:1:5", "gram:P:S with each from 1 to 32", make_gram},
    {"arm", "arm[:PREDICTIONS[:SUPPORT[:CONFIDENCE]]]", make_rules},
    {"hybrid", "hybrid[:PREDICTIONS[:SUPPORT[:CONFIDENCE]]]", make_hybrid},
    {"blend", "blend", make_plain<Blend>},
    {"mix", "mix", make_plain<Mix>},
});

std::string_view family_of(std::string_view name) { return name.substr(0, name.find(':')); }

}  // namespace

std::vector<std::string_view> predictor_names() {
  std::vector<std::string_view> all;
  all.reserve(kMakers.size());
  for (const Maker& maker : kMakers) all.push_back(maker.name);
  return all;
}

Result<Made> make_predictor(std::string_view name, const PredictorOptions& options) {
  std::string known;
  for (const Maker& maker : kMakers) {
    known.append(known.empty() ? "" : ", ").append(maker.name);
    if (family_of(maker.name) != family_of(name)) continue;
    Settings settings(name.substr(family_of(name).size()));
    Made made = maker.make(settings, options);
    if (settings.all_good()) return made;
    return fail(EINVAL, fmt::format("'{}' has wrong settings; write {}", name, maker.form));
  }
  return fail(EINVAL, fmt::format("there is no predictor '{}'; choose one of {}", name, known));
}

}  // namespace augurfs
