#pragma once

// The predictors that look only at what has followed the current file, system-wide (Pâris, Amer and Long,
// 2003). Each is a rule: what it keeps for a file, how that changes, and what it names.

#include "base/bounded_map.h"
#include "predict/calibration.h"
#include "predict/predictor.h"

namespace augurfs {

struct FirstRule {
  struct State {
    FileId file = FileId::none;
  };
  static void learn(State& state, FileId next) {
    state.file = state.file == FileId::none ? next : state.file;
  }
  static FileId name(const State& state) { return state.file; }
  static void fields(auto& state, const auto& visit) { visit(state.file); }
};

struct LastRule : FirstRule {
  static void learn(State& state, FileId next) { state.file = next; }
};

// Noah: a successor becomes the stable one when it has come `stability` + 1 times in a row.
struct StableRule {
  size_t stability = 2;
  // If not 0, only such a run is named, and only while it ended fewer than this many uses ago. Otherwise the
  // first successor stands in until there is one.
  size_t memory = 0;

  struct State {
    FileId stable = FileId::none;
    FileId last = FileId::none;
    uint8_t repeats = 0;
    uint8_t age = 0;
  };

  void learn(State& state, FileId next) const {
    state.repeats = next == state.last ? static_cast<uint8_t>(std::min(state.repeats + 1, UINT8_MAX)) : 0;
    state.last = next;
    state.age = static_cast<uint8_t>(std::min(state.age + 1, UINT8_MAX));
    if (state.repeats < stability && (state.stable != FileId::none || memory != 0)) return;
    state.stable = next;
    state.age = 0;
  }
  [[nodiscard]] FileId name(const State& state) const {
    return memory == 0 || state.age < memory ? state.stable : FileId::none;
  }
  static void fields(auto& state, const auto& visit) {
    visit(state.stable);
    visit(state.last);
    visit(state.repeats);
    visit(state.age);
  }
};

// Recent popularity: the commonest of the last k successors, if it came at least j times. Recency breaks
// ties.
struct PopularRule {
  static constexpr size_t kLongest = 20;
  size_t j = 1;
  size_t k = 5;

  struct State {
    std::array<FileId, kLongest> latest{};
  };

  void learn(State& state, FileId next) const {
    std::shift_right(state.latest.begin(), state.latest.begin() + k, 1);
    state.latest[0] = next;
  }
  [[nodiscard]] FileId name(const State& state) const {
    const auto latest = std::span(state.latest).first(k);
    const auto times = [&](FileId file) {
      return file == FileId::none ? 0 : static_cast<size_t>(std::ranges::count(latest, file));
    };
    const FileId best = *std::ranges::max_element(latest, {}, times);
    return times(best) >= j ? best : FileId::none;
  }
  void fields(auto& state, const auto& visit) const {
    for (auto& file : std::span(state.latest).first(k)) visit(file);
  }
};

// The most frequent successor so far. Twelve are counted; a newcomer replaces the rarest.
struct LikelyRule {
  struct State {
    std::array<FileId, 12> files{};  // The most frequent first.
    std::array<uint32_t, 12> counts{};
  };

  static void learn(State& state, FileId next) {
    size_t at = std::min(static_cast<size_t>(std::ranges::find(state.files, next) - state.files.begin()),
                         state.files.size() - 1);
    if (std::exchange(state.files[at], next) != next) state.counts[at] = 0;
    if (state.counts[at] < UINT32_MAX) ++state.counts[at];
    for (; at > 0 && state.counts[at] >= state.counts[at - 1]; --at) {
      std::swap(state.files[at], state.files[at - 1]);
      std::swap(state.counts[at], state.counts[at - 1]);
    }
  }
  static FileId name(const State& state) { return state.files[0]; }
  static void fields(auto& state, const auto& visit) {
    for (auto& file : state.files) visit(file);
    for (auto& count : state.counts) visit(count);
  }
};

template <typename Rule>
class BySuccessors final : public Predictor {
 public:
  BySuccessors(Rule rule, const PredictorOptions& options) : rule_(rule), table_(options.capacity) {}

  void learn(const Context& context, FileId next) override {
    if (context.system.last() == FileId::none) return;
    Entry& entry = table_.touch(context.system.last());
    if (const FileId named = rule_.name(entry.state); named != FileId::none) {
      calibration_.record(entry.record, named == next);
      entry.record = named == next ? kWasRight : kWasWrong;
    }
    rule_.learn(entry.state, next);
  }

  [[nodiscard]] Guesses predict(const Context& context) const override {
    const Entry* entry = table_.find(context.system.last());
    const FileId named = entry != nullptr ? rule_.name(entry->state) : FileId::none;
    if (named == FileId::none) return {};
    return {Guess{named, calibration_.probability(entry->record, entry->record == kWasRight ? 0.95F : 0.7F)}};
  }

  [[nodiscard]] size_t memory_bytes() const override { return table_.memory_bytes(); }

  void save(Encoder& out) const override {
    calibration_.save(out);
    table_.save(out, [&](const Entry& entry) {
      out.number(entry.record);
      rule_.fields(entry.state, [&](auto field) { out.number(static_cast<uint64_t>(field)); });
    });
  }

  void load(Decoder& in) override {
    calibration_.load(in);
    table_.load(in, [&](Entry& entry) {
      entry.record = static_cast<uint8_t>(in.number_up_to(kWasWrong));
      rule_.fields(entry.state,
                   [&]<typename Field>(Field& field) { field = static_cast<Field>(in.number()); });
    });
  }

 private:
  static constexpr uint8_t kWasRight = 1;
  static constexpr uint8_t kWasWrong = 2;

  struct Entry {
    typename Rule::State state;
    // How the last prediction for this file went; 0 if there was none.
    uint8_t record = 0;
  };

  Rule rule_;
  BoundedMap<FileId, Entry> table_;
  Calibration<3> calibration_;
};

}  // namespace augurfs
