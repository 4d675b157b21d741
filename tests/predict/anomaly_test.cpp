#include "cache/hit_log.h"
#include "predict/command_profile.h"
#include "predict/predictive_gap.h"
#include "predict/sentinel.h"
#include "tests/support/catch.h"
#include "tests/support/helpers.h"

namespace augurfs {
namespace {

// Runs programs past a sentinel, on a clock of its own.
struct Watched {
  // Returns the number of alarms.
  int run(const std::string& exe, int first, int end, Op op = Op::open, Access access = Access::read) {
    int alarms = 0;
    for (int file = first; file < end; ++file) {
      const Event event{
          .time = now += 1ms, .exe = exe, .op = op, .path = std::to_string(file), .access = access};
      alarms += sentinel.observe(event) == Sentinel::Outcome::alarm ? 1 : 0;
    }
    return alarms;
  }

  int work(int rounds) {
    int alarms = 0;
    for (int round = 0; round < rounds; ++round) alarms += run("editor", 0, 60) + run("compiler", 30, 200);
    return alarms;
  }

  Sentinel sentinel;
  WallTime now{};
};

std::string data_folder() {
  const char* folder = std::getenv("AUGURFS_TRACES");  // NOLINT(concurrency-mt-unsafe)
  return folder != nullptr ? folder : ".";
}

std::vector<ShellEntry> entries_of(const std::string& name) {
  TextInput text = TextInput::open(open_at(AT_FDCWD, data_folder() + "/" + name, O_RDONLY).value()).value();
  return read_shell_history(text).value();
}

TEST_CASE("nothing is unusual until something is usual") {
  Watched watched;
  CHECK(watched.run("first", 0, 5000) == 0);
  CHECK_FALSE(watched.sentinel.threshold());
  CHECK(watched.sentinel.block().score() <= 1);
}

TEST_CASE("names that a program makes and removes for good do not pile up, and other habits stay") {
  Watched watched;
  const auto act = [&](const char* exe, Op op, const std::string& path, const std::string& target = "") {
    watched.sentinel.observe(
        {.time = watched.now += 1ms, .exe = exe, .op = op, .path = path, .target = target});
  };
  const auto saved_bytes = [&] {
    Encoder out;
    watched.sentinel.save(out);
    return out.bytes().size();
  };
  const auto unexpected_in = [&](const auto& work) {
    watched.sentinel.begin_block();
    work();
    return watched.sentinel.block().unexpected;
  };
  // A link is nobody's own file, so only a habit makes its removal expected.
  const auto lock = [&] {
    act("churn", Op::symlink, "lock", "owner");
    act("churn", Op::unlink, "lock");
  };
  act("compiler", Op::create, "output");
  act("cleaner", Op::unlink, "output");

  std::vector<size_t> sizes;
  for (int round = 0; round < 24; ++round) {
    CHECK(unexpected_in(lock) == (round == 0 ? 1 : 0));
    for (int i = 0; i < 256; ++i) {
      const std::string name = std::to_string(round) + "/" + std::to_string(i);
      act("churn", Op::create, name + "a");
      act("churn", Op::open, name + "a");
      act("churn", Op::link, name + "a", name + "b");
      act("churn", Op::rename, name + "a", name + "c");
      act("churn", Op::symlink, name + "d", "elsewhere");
      for (const char* ending : {"b", "c", "d"}) act("churn", Op::unlink, name + ending);
    }
    sizes.push_back(saved_bytes());
  }
  CHECK(*std::max_element(sizes.begin() + 12, sizes.end()) <
        *std::max_element(sizes.begin(), sizes.begin() + 12) * 5 / 4);

  act("compiler", Op::create, "output");
  watched.work(1);
  CHECK(unexpected_in([&] { act("cleaner", Op::unlink, "output"); }) == 0);
}

TEST_CASE("a spree raises one alarm, and usual work none") {
  Watched watched;
  REQUIRE(watched.work(6) == 0);
  REQUIRE(watched.sentinel.threshold());

  SECTION("an unknown reader") {
    CHECK(watched.run("thief", 0, 1000) == 1);
    CHECK(watched.sentinel.block().exe == "thief");
    CHECK(watched.sentinel.block().score() >= 1000);
  }
  SECTION("a known reader that starts to write") {
    CHECK(watched.run("compiler", 0, 200, Op::open, Access::write) == 1);
    CHECK(watched.sentinel.block().changes);
  }
  SECTION("a known reader far beyond its reach") { CHECK(watched.run("editor", 0, 1000) == 1); }
  SECTION("one that hides among usual work, and opens each file twice") {
    int alarms = 0;
    for (int file = 0; file < 300; ++file)
      alarms += watched.run("thief", file, file + 1) + watched.run("thief", file, file + 1) +
                watched.run("editor", 0, 20);
    CHECK(alarms == 1);
  }
  SECTION("a backup is unusual on its first night only") {
    CHECK(watched.run("backup", 0, 1000) == 1);
    watched.now += 24h;
    CHECK(watched.run("backup", 0, 1500) == 0);
  }
  SECTION("a program may do as it likes with its own files") {
    CHECK(watched.run("tar", 1000, 3000, Op::create) + watched.run("tar", 1000, 3000, Op::unlink) == 0);
  }
  SECTION("a new program with as many files of its own as the others have") {
    CHECK(watched.run("interpreter", 1000, 1250) == 0);
  }
  SECTION("a new program that goes through the files of the others") {
    CHECK(watched.run("thief", 0, 200) == 1);
  }
  SECTION("a new program that uses a few files") { CHECK(watched.run("viewer", 0, 40) == 0); }

  CHECK(watched.work(2) == 0);
  CHECK(watched.sentinel.block().score() == 0);
}

TEST_CASE("the threshold follows the owner's past") {
  const auto alarms_after_sprees_of = [](int files) {
    Watched watched;
    watched.run("unpack", 0, 20'000, Op::create);
    for (int program = 0; program < 5; ++program, watched.now += 1h)
      watched.run(std::to_string(program), 0, files);
    watched.work(4);
    return watched.run("new", 0, 1000);
  };
  CHECK(alarms_after_sprees_of(20) == 1);
  CHECK(alarms_after_sprees_of(800) == 0);
}

TEST_CASE("a sentinel that is saved and loaded goes on as it would have") {
  Watched first;
  first.work(6);
  first.run("thief", 0, 55);
  Encoder out;
  first.sentinel.save(out);
  Watched second{Sentinel(), first.now};
  Decoder in(out.bytes());
  second.sentinel.load(in);
  REQUIRE(in.ok());
  for (int file = 55; file < 300; ++file) {
    REQUIRE(first.run("thief", file, file + 1) == second.run("thief", file, file + 1));
    REQUIRE(first.sentinel.block().score() == second.sentinel.block().score());
  }
  Decoder cut(std::string_view(out.bytes()).substr(0, out.bytes().size() / 2));
  Sentinel().load(cut);
  CHECK_FALSE(cut.ok());
}

TEST_CASE("the record of hits stays bounded, and keeps its totals") {
  const testing::Scratch state;
  HitLog log;
  for (int minute = 0; minute < 10'000; ++minute) log.add(WallTime(std::chrono::minutes(minute)), 3, 2);
  REQUIRE(log.save(state.fd()));
  const HitLog loaded = HitLog::load(state.fd());
  uint64_t hits = 0;
  for (const HitLog::Sample& sample : loaded.samples()) hits += sample.hits;
  CHECK(hits == 20'000);
  CHECK(loaded.samples().size() <= HitLog::kMostSamples);
  CHECK(std::ranges::is_sorted(loaded.samples(), {}, &HitLog::Sample::start));
}

TEST_CASE("masqueraders are told from owners in Schonlau's data", "[.][traces]") {
  std::array<std::vector<double>, 2> scores;
  std::vector<int> labels;
  std::ifstream label_file(data_folder() + "/schonlau/labels.txt");
  for (int label = 0; label_file >> label;) labels.push_back(label);
  REQUIRE(labels.size() == 2500);
  for (size_t user = 0; user < 25; ++user) {
    const std::vector<ShellEntry> entries = entries_of("schonlau/User" + std::to_string(user + 1));
    REQUIRE(entries.size() == 15'000);
    const CommandProfile profile = CommandProfile::train(std::span(entries).first(5000), 100).value();
    for (size_t block = 0; block < 100; ++block) {
      scores.at(labels[25 * block + user] != 0 ? 1 : 0)
          .push_back(profile.judge(std::span(entries).subspan(5000 + 100 * block, 100)).score);
    }
  }
  uint64_t in_order = 0;
  for (const double stranger : scores[1])
    in_order +=
        static_cast<uint64_t>(std::ranges::count_if(scores[0], [&](double own) { return own < stranger; }));
  CHECK(ratio(in_order, scores[0].size() * scores[1].size()) >= 0.93);
}

TEST_CASE("habit has a wider gap than last successor in the Purdue data", "[.][traces]") {
  std::vector<std::vector<FileId>> users;
  for (int user = 1; user <= 8; ++user)
    users.push_back(telling_commands(entries_of("purdue/USER" + std::to_string(user))));
  const Gap last = predictive_gap(kGapModels.front(), users).value();
  const Gap habit = predictive_gap(kGapModels.back(), users).value();
  CHECK(habit.own >= last.own);
  CHECK(habit.own / habit.others > last.own / last.others);
}

}  // namespace
}  // namespace augurfs
