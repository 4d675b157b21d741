#include "predict/predictor.h"

#include <fmt/core.h>

#include "predict/blend.h"
#include "predict/composite.h"
#include "predict/pulns.h"

namespace augurfs {
namespace {

class NoPredictor final : public Predictor {
 public:
  void learn(const Context& /*context*/, FileId /*next*/) override {}
  [[nodiscard]] Guesses predict(const Context& /*context*/) const override { return {}; }
  [[nodiscard]] bool predicts() const override { return false; }
  void save(Encoder& /*out*/) const override {}
  void load(Decoder& /*in*/) override {}
};

template <typename Kind, auto... Arguments>
std::unique_ptr<Predictor> make(const PredictorOptions& options) {
  return std::make_unique<Kind>(Arguments..., options);
}

struct Maker {
  std::string_view name;
  std::unique_ptr<Predictor> (*make)(const PredictorOptions&);
};

constexpr auto kMakers = std::to_array<Maker>({
    {"none",
     [](const PredictorOptions&) -> std::unique_ptr<Predictor> { return std::make_unique<NoPredictor>(); }},
    {"pul1s", make<Pulns, 1U>},
    {"pul2s", make<Pulns, 2U>},
    {"pul3s", make<Pulns, 3U>},
    {"composite", make<Composite>},
    {"blend", make<Blend>},
});

}  // namespace

std::vector<std::string_view> predictor_names() {
  std::vector<std::string_view> names;
  names.reserve(kMakers.size());
  for (const Maker& maker : kMakers) names.push_back(maker.name);
  return names;
}

Result<std::unique_ptr<Predictor>> make_predictor(std::string_view name, const PredictorOptions& options) {
  std::string known;
  for (const Maker& maker : kMakers) {
    if (maker.name == name) return maker.make(options);
    known.append(known.empty() ? "" : ", ").append(maker.name);
  }
  return fail(EINVAL, fmt::format("there is no predictor '{}'; choose one of {}", name, known));
}

}  // namespace augurfs
