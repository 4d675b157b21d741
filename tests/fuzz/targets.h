#pragma once

// What is fuzzed: briefly and with a fixed seed by the unit tests, and at length by scripts/fuzz. A target
// throws if what it checks does not hold. The state files are entered behind their checksums.

#include "base/deflate.h"
#include "layout/cold/gzip.h"
#include "layout/hot_index.h"
#include "predict/able/observer.h"
#include "predict/able/tree.h"
#include "predict/able/window.h"
#include "predict/model.h"
#include "predict/sentinel.h"
#include "tests/fuzz/samples.h"
#include "tests/fuzz/state_targets.h"
#include "tests/support/traces.h"
#include "trace/conversion.h"
#include "trace/export.h"
#include "trace/frame.h"
#include "trace/replay/script.h"

namespace augurfs::testing {

// Whatever is read can be exported and read again, and needs nothing outside the root.
inline void fuzz_trace(std::string_view text) {
  const auto events = parse_trace<Event>(text).value_or(std::vector<Event>());
  std::string exported = "[]\n";
  for (const Event& event : events) exported += json_row(event, "");
  const auto again = parse_trace<Event>(exported);
  insist(again && std::ranges::equal(*again, events, {}, &Event::path, &Event::path),
         "an event is not read back");
  const auto operations = parse_trace<Operation>(text).value_or(std::vector<Operation>());
  const replay::Survey survey = replay::survey(source_of(operations)).value();
  for (const replay::SnapshotEntry& entry : survey.entries) {
    insist(entry.path == tidy_path(entry.path) && !entry.path.starts_with('/') &&
               !(entry.path + "/").starts_with("../"),
           "an entry lies outside");
  }
  replay::Script script(survey, {.warm_up = 0.3, .speed = 1});
  for (const Operation& operation : operations) {
    if (const auto step = script.next(operation))
      insist(step->after < step->number, "a step waits for a later one");
  }
}

inline std::vector<std::string> trace_seeds() {
  std::vector<std::string> seeds;
  for (const auto sample : {kCsvSample, kJsonSample, kSeerSample, kFatraceSample, kNfsSample, kStraceSample,
                            kDecoratedStraceSample})
    seeds.emplace_back(sample);
  return seeds;
}

// The input is a frame's names, as text, and then its events.
inline void fuzz_history(std::string_view bytes) {
  Decoder in(bytes);
  Encoder body;
  body.text(Deflater(Effort::fastest).piece(in.text()));
  body.raw(Deflater(Effort::fastest).piece(in.rest()));
  Encoder frame;
  frame.text(body.bytes());
  frame.word32(hash32(frame.bytes()));
  std::string_view rest = frame.bytes();
  std::vector<Operation> operations;
  for (const Event& event : FrameDecoder().next(rest).value_or(std::vector<Event>())) {
    insist(!csv_row(event, "/").empty(), "an event has no row");
    operations.push_back(operation_of(event));
  }
  insist(replay::survey(source_of(operations))->operations == operations.size(), "an event is lost");
  std::ignore = Inflater().piece(bytes, kMiB);
}

inline std::vector<std::string> history_seeds() {
  FrameEncoder encoder;
  for (const Event& event : std::vector(parse_trace<Event>(kStraceSample).value())) encoder.add(event);
  const std::string frame = encoder.finish();
  Decoder body(Decoder(frame).text());
  Encoder seed;
  seed.text(Inflater().piece(body.text(), kMiB).value());
  seed.raw(Inflater().piece(body.rest(), kMiB).value());
  return {seed.bytes()};
}

inline constexpr auto kFuzzedPredictors =
    std::to_array<std::string_view>({"mix", "first", "last", "stable", "popular", "likely", "pul3s",
                                     "composite", "gram:2:2", "arm", "hybrid"});

inline void use_model(Model& model) {
  for (const char* name : {"a", "b", "c", "a", "b", "d"}) {
    model.observe({.time = WallTime(std::chrono::seconds(10 * model.catalog().size())),
                   .pid = Pid{1},
                   .exe = "x",
                   .path = name});
    std::ignore = model.successors(name);
  }
  std::ignore = model.catalog().uses(WallTime(1h));
}

// The first byte chooses the predictor. A model that loads can be used, and saved again.
inline void fuzz_model(std::string_view bytes) {
  Decoder in(bytes);
  Model model = Model::make(kFuzzedPredictors[in.number() % kFuzzedPredictors.size()]).value();
  model.load(in);
  if (!in.ok()) return;
  use_model(model);
  Encoder out;
  model.save(out);
}

inline std::vector<std::string> model_seeds() {
  std::vector<std::string> seeds;
  for (size_t i = 0; i < kFuzzedPredictors.size(); ++i) {
    Model model = Model::make(kFuzzedPredictors[i]).value();
    use_model(model);
    Encoder out;
    out.number(i);
    model.save(out);
    seeds.push_back(out.bytes());
  }
  return seeds;
}

inline constexpr Range kFuzzedArea{4096, kMiB};

inline void fuzz_hot_index(std::string_view bytes) {
  if (const Result<HotIndex> index = HotIndex::decode(bytes, kFuzzedArea))
    insist(HotIndex::decode(index->encode(), kFuzzedArea).has_value(), "an index is not read back");
}

inline std::vector<std::string> hot_index_seeds() {
  auto file = std::make_shared<HotEntry>();
  file->path = "dir/file";
  file->kind = HotEntry::Kind::file;
  file->version.size = 3000;
  file->pieces = {{{0, 3000}, {8192, 1000}, 5}};
  auto directory = std::make_shared<HotEntry>();
  directory->path = "dir";
  directory->kind = HotEntry::Kind::directory;
  directory->listing = std::make_shared<Listing>(Listing{{{"file", 12, 5, 8}}, true});
  return {HotIndex{kMiB, 99, true, {{directory, file}}}.encode()};
}

// Trees can be grown from any samples that load.
inline void fuzz_attributes(std::string_view bytes) {
  Decoder in(bytes);
  able::Window window;
  window.load(in);
  for (size_t i = 0; i < able::kProperties; ++i)
    std::ignore =
        able::Tree(able::examples_of(window.samples(), static_cast<able::Property>(i), WallTime(1000h)),
                   able::kAllAttributes);
}

inline std::vector<std::string> attributes_seeds() {
  able::Observer observer;
  able::Window window;
  for (const std::string& trace : trace_seeds()) {
    for (const Event& event : std::vector(parse_trace<Event>(trace).value())) {
      if (able::SamplePtr sample = observer.observe(event)) window.add(std::move(sample));
    }
  }
  Encoder out;
  window.save(out);
  return {out.bytes()};
}

inline void use_sentinel(Sentinel& sentinel) {
  for (const Event& event : std::vector(parse_trace<Event>(kCsvSample).value())) sentinel.observe(event);
}

inline void fuzz_habits(std::string_view bytes) {
  Decoder in(bytes);
  Sentinel sentinel;
  sentinel.load(in);
  if (in.ok()) use_sentinel(sentinel);
}

inline std::vector<std::string> habits_seeds() {
  Sentinel sentinel;
  use_sentinel(sentinel);
  Encoder out;
  sentinel.save(out);
  return {out.bytes()};
}

inline std::string fuzzed_contents() {
  return std::string(ColdReader::kBlockBytes, 'x') + std::string(kSeerSample);
}

// A cold file gives the original's bytes, or none.
inline void fuzz_cold_file(std::string_view bytes) {
  const Fd file = file_holding(bytes).value();
  const Result<ColdLabel> label = ColdReader::label_of(file.get());
  if (!label) return;
  const ColdReader reader(*label);
  const std::string original = fuzzed_contents();
  std::string all(original.size(), '\0');
  insist(!reader.read(file.get(), all, 0) || all == original, "a cold file gives other bytes");
  std::ignore = reader.verify(file.get(), [] { return false; });
}

inline std::vector<std::string> cold_file_seeds() {
  const std::string original = fuzzed_contents();
  const Fd cold = file_holding("").value();
  std::string bytes(
      write_cold(file_holding(original)->get(), {"name", original.size(), 200}, {cold.get()}).value(), '\0');
  insist(read_at(cold.get(), bytes, 0) == bytes.size(), "a cold file is cut short");
  return {bytes};
}

struct FuzzTarget {
  std::string_view name;
  void (*run)(std::string_view input);
  std::vector<std::string> (*seeds)();
};

inline constexpr auto kFuzzTargets =
    std::to_array<FuzzTarget>({{"traces", fuzz_trace, trace_seeds},
                               {"history", fuzz_history, history_seeds},
                               {"model", fuzz_model, model_seeds},
                               {"hot-index", fuzz_hot_index, hot_index_seeds},
                               {"attributes", fuzz_attributes, attributes_seeds},
                               {"habits", fuzz_habits, habits_seeds},
                               {"cold-file", fuzz_cold_file, cold_file_seeds},
                               {"times", fuzz_times, times_seeds},
                               {"census", fuzz_census, census_seeds},
                               {"hits", fuzz_hits, hits_seeds},
                               {"swap-note", fuzz_swap_note, swap_note_seeds},
                               {"births", fuzz_births, births_seeds}});

}  // namespace augurfs::testing
