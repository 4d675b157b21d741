#include <cmath>

#include "cache/simulator.h"
#include "predict/markov.h"
#include "predict/name_hints.h"
#include "tests/support/catch.h"
#include "tests/support/helpers.h"

namespace augurfs {
namespace {

std::vector<Score> scores_of(std::string_view name, const std::vector<Event>& events, uint64_t training = 0) {
  Scorer scorer(TracePredictor::make(name).value(), std::array{0.0, 0.5, 1.0}, training);
  scorer.observe(events);
  return scorer.scores();
}

TraceFacts facts_of(const std::vector<Event>& events, double compressed = 0) {
  TraceFacts facts;
  for (const Event& event : events) facts.observe(event);
  facts.finish(compressed);
  return facts;
}

Simulator::Outcome simulate(std::string_view name, const std::vector<Event>& events, Capacity capacity,
                            Simulator::Options options = {}, double compressed = 0) {
  const TraceFacts facts = facts_of(events, compressed);
  Simulator simulator(TracePredictor::make(name).value(), facts, std::array{capacity}, options);
  simulator.observe(events);
  return simulator.outcomes().front();
}

// A second apart.
std::vector<Event> opens_of(std::string_view letters) {
  std::vector<Event> events;
  for (const char letter : letters)
    events.push_back({.time = WallTime(std::chrono::seconds(events.size())), .path = {letter}});
  return events;
}

TEST_CASE("the known figures of the SEER trace", "[.traces]") {
  const std::vector<Event> events = testing::seer_opens();
  for (const auto& [name, correct, incorrect] : {std::tuple{"first", 4374U, 4544U},
                                                 {"last", 5238U, 3680U},
                                                 {"pul1s", 5197U, 2356U},
                                                 {"pul2s", 5881U, 1672U},
                                                 {"pul3s", 6018U, 1535U}}) {
    const Score score = scores_of(name, events).front();
    CHECK((score.correct == correct && score.incorrect == incorrect));
  }
  for (const auto& [files, hits] : {std::pair{25U, 6063U}, {70U, 7733U}, {200U, 8337U}})
    CHECK(simulate("none", events, {files}).hits == hits);
  CHECK(scores_of("composite", events)[0].effective_miss_ratio() <=
        0.8 * scores_of("last", events)[0].effective_miss_ratio());

  const std::vector<Score> mix = scores_of("mix", events);
  CHECK(mix[0].effective_miss_ratio() <= 0.23);
  CHECK(mix[0].files_per_prediction() == 1);
  for (const char* rival : {"first", "last", "stable", "popular", "likely", "pul1s", "composite"}) {
    const std::vector<Score> scores = scores_of(rival, events);
    for (size_t i = 0; i < mix.size(); ++i)
      CHECK(mix[i].effective_miss_ratio() < scores[i].effective_miss_ratio());
  }
  CHECK(ratio(simulate("mix", events, {70}).hits, events.size()) >= 0.91);
}

TEST_CASE("a score counts what follows the training") {
  // The predictions for the last five are: A, B (wrong), none, C (wrong), A.
  const Score score = scores_of("last", opens_of("ABABACABA"), 4)[2];
  CHECK((score.references == 5 && score.correct == 2 && score.incorrect == 2));
  CHECK(std::abs(score.effective_miss_ratio() - 1) < 1e-9);
}

TEST_CASE("simulated caches") {
  const std::vector<Event> loop = opens_of("ABCDABCDABCD");
  CHECK(simulate("none", loop, {3}).hits == 0);
  CHECK(simulate("none", loop, {4}).hits == 8);
  CHECK(simulate("none", loop, {4}, {.training = 6}).hits == 6);
  CHECK(simulate("last", loop, {2}).hits == 7);
  CHECK(simulate("last", loop, {3}, {.daemon_eviction = true}).hits >= 7);

  CHECK(simulate("last", loop, {2}, {.io_cost = 1s}).late == 0);
  CHECK(simulate("last", loop, {2}, {.io_cost = 2s}).late == 7);
  // A and B are the compressed half.
  CHECK(simulate("last", loop, {2}, {.inflate_cost = 2s}, 0.5).late == 3);

  std::vector<Event> sized = opens_of("ABCABC");
  for (Event& event : sized) event.size = event.path == "C" ? 1000 : 10;
  CHECK(simulate("none", sized, {20, Capacity::Unit::bytes}).hits == 2);

  // Belady's own example has nine misses in three frames, and seven at best.
  const std::vector<Event> belady = opens_of("123412512345");
  CHECK(simulate("none", belady, {3}).hits == 2);
  CHECK(facts_of(belady).optimal_hits({3}, 0) == 5);
  CHECK(facts_of(belady).first_uses(0) == 5);
}

std::vector<Event> markov_chain(uint64_t seed, size_t length) {
  auto random = testing::seeded(seed);
  constexpr size_t kFiles = 5;
  std::vector<std::discrete_distribution<size_t>> successors;
  for (size_t file = 0; file < kFiles; ++file) {
    std::array<double, kFiles> weights{};
    for (double& weight : weights) weight = 0.05 + std::pow(std::uniform_real_distribution()(random), 3);
    successors.emplace_back(weights.begin(), weights.end());
  }
  std::string letters;
  for (size_t file = 0; letters.size() < length; file = successors[file](random))
    letters += static_cast<char>('A' + file);
  return opens_of(letters);
}

TEST_CASE("the Markov estimates hold for Markov chains") {
  for (const MarkovAnalysis::Settings settings : {MarkovAnalysis::Settings{}, {1, 2, 3}}) {
    MarkovAnalysis analysis = MarkovAnalysis::make(settings).value();
    analysis.observe(markov_chain(settings.stability, 25'000));
    for (const auto& [name, estimated, measured] : analysis.rows()) {
      if (name == "first") continue;  // It rests on one draw for each file, so only many chains average out.
      INFO(name);
      CHECK(std::abs(estimated.correct - measured.correct) < 0.012);
      CHECK(std::abs(estimated.predicts - measured.predicts) < 0.015);
    }
  }
}

TEST_CASE("a change of habit shows as the last successor's lead") {
  MarkovAnalysis analysis = MarkovAnalysis::make({}).value();
  analysis.observe(opens_of("ABABACACACA"));
  CHECK(std::abs(analysis.stationarity(false).last_better - 1.0 / 3) < 1e-9);
  CHECK(analysis.stationarity(true).last_better == 0.5);
  CHECK(analysis.stationarity(true).equal == 0.5);
}

TEST_CASE("the probabilities of mix are calibrated") {
  TracePredictor mix = TracePredictor::make("mix").value();
  std::array<double, 4> promised{};
  std::array<double, 4> came{};
  Guesses guesses;
  for (const Event& event : markov_chain(3, 16000)) {
    const Context& context = *mix.observe(event);
    if (event.time < WallTime(8000s)) guesses.clear();  // It is still learning.
    for (const Guess& guess : guesses) {
      const auto band = std::min<size_t>(3, static_cast<size_t>(4 * guess.probability));
      promised[band] += guess.probability;
      came[band] += guess.file == context.system.last() ? 1 : 0;
    }
    guesses = mix.predictor().predict(context);
  }
  for (size_t band = 0; band < 4; ++band)
    CHECK(std::abs(promised[band] - came[band]) <= 30 + 0.1 * promised[band]);
}

TEST_CASE("mix uses the parent, and names") {
  std::vector<Event> events;
  auto random = testing::seeded(4);
  SECTION("one program, told apart by who started it") {
    for (uint32_t run = 10; run < 600; ++run) {
      const auto parent = static_cast<uint32_t>(1 + random() % 2);
      if (run < 30) events.push_back({.pid = Pid{parent}, .exe = std::to_string(parent), .path = "script"});
      for (const std::string& path : {std::string("library"), "for " + std::to_string(parent)}) {
        events.push_back({.pid = Pid{run}, .ppid = Pid{parent}, .exe = "child", .path = path});
      }
    }
  }
  SECTION("the same stem with another suffix") {
    for (int i = 0; i < 600; ++i) {
      const std::string stem = std::to_string(random()) + "/x";
      for (const std::string& path : {stem + ".c", stem + ".h", stem + ".o", stem + ".d"})
        events.push_back({.path = path});
    }
  }
  CHECK(scores_of("mix", events, 200)[2].success_per_prediction() > 0.95);
  CHECK(scores_of("mix", events, 200)[0].success_per_reference() > 0.7);
}

TEST_CASE("hints from names") {
  NameHints hints;
  CHECK(hints.step({}, "d/a098.jpg", "d/a099.jpg")[0] == "d/a100.jpg");
  CHECK(hints.step({}, "9/8", "9/9")[0] == "9/10");
  CHECK(hints.step({}, "d/a1", "d/a3")[0].empty());
  for (const char* path : {"e/cherry", "e/apple", "e/date", "e/banana"}) hints.note_name(path);
  CHECK(hints.step({}, "e/apple", "e/banana")[2] == "e/cherry");
  CHECK(hints.step({}, "f/apple", "e/banana")[2].empty());
}

}  // namespace
}  // namespace augurfs
