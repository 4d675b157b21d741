#include <map>

#include "predict/chain.h"
#include "predict/memories.h"
#include "predict/model.h"
#include "tests/support/catch.h"
#include "tests/support/helpers.h"

namespace augurfs {
namespace {

FileId id(char letter) { return file_id(std::string(1, letter)); }
FileId id(uint64_t number) { return file_id(std::to_string(number)); }

// One process, in which each letter is a file.
Context teach(Predictor& predictor, std::string_view letters, ProgramId program = {}) {
  Context context{.program = program};
  for (const char letter : letters) {
    predictor.learn(context, id(letter));
    context.push(id(letter));
  }
  return context;
}

std::string guessed(const Predictor& predictor, std::string_view letters, ProgramId program = {}) {
  Context context{.program = program};
  for (const char letter : letters) context.push(id(letter));
  std::string names;
  for (const Guess& guess : predictor.predict(context)) {
    for (char letter = 'A'; letter <= 'Z'; ++letter) names.append(id(letter) == guess.file ? 1 : 0, letter);
  }
  std::ranges::sort(names);
  return names;
}

TEST_CASE("PULnS keeps the n latest distinct successors of each program and user") {
  const ProgramId one = program_id("p1", Uid{1});
  const ProgramId other_user = program_id("p1", Uid{2});
  for (const auto& [name, expected] : {std::pair{"pul1s", "F"}, {"pul2s", "BF"}, {"pul3s", "BDF"}}) {
    const auto predictor = make_predictor(name).value();
    teach(*predictor, "ACABADABAF", one);
    teach(*predictor, "AE", other_user);
    CHECK(guessed(*predictor, "A", one) == expected);
    CHECK(guessed(*predictor, "A", other_user) == "E");
    CHECK(guessed(*predictor, "A", program_id("p2", Uid{1})).empty());
    CHECK(guessed(*predictor, "", one) == "A");
  }
}

// What the predictor names after being taught one sequence, when it is shown another.
std::string after(std::string_view name, std::string_view taught, std::string_view shown) {
  const auto predictor = make_predictor(name).value();
  teach(*predictor, taught);
  return guessed(*predictor, shown);
}

TEST_CASE("the simple successor predictors") {
  const std::string_view from_the_paper = "ABABACABACACABADADADA";
  CHECK(after("first", from_the_paper, "A") == "B");
  CHECK(after("last", from_the_paper, "A") == "D");
  CHECK(after("likely", from_the_paper, "A") == "B");
  // It takes three of D in a row, or four at the next stability.
  CHECK(after("stable:2", from_the_paper.substr(0, 19), "A") == "B");
  CHECK(after("stable:2", from_the_paper, "A") == "D");
  CHECK(after("stable:3", from_the_paper, "A") == "B");
  CHECK(after("stable:2:1", "ADADADAC", "A").empty());
  CHECK(after("stable:2:3", "ADADADAC", "A") == "D");
  CHECK(after("popular:2:4", "ABABACAC", "A") == "C");
  CHECK(after("popular:2:4", "ABACABAD", "A") == "B");
  CHECK(after("popular:3:4", "ABABACAC", "A").empty());
}

TEST_CASE("the tables of the n-gram examples") {
  const auto table = [](std::string_view name, std::initializer_list<std::string_view> keys) {
    std::string rows;
    for (const std::string_view key : keys) rows += after(name, "ABCAZY", key) + ",";
    return rows;
  };
  CHECK(table("gram:1:1", {"A", "B", "C", "Z", "Y"}) == "Z,C,A,Y,,");
  CHECK(table("gram:2:1", {"AB", "BC", "CA", "AZ", "ZB"}) == "C,A,Z,Y,C,");
  // In alphabetical order here.
  CHECK(table("gram:2:3", {"AB", "BC", "A", "B", "C", "Z"}) == "ACZ,AYZ,ABC,ACZ,AYZ,,");
  CHECK(after("gram:2:1", "ABCXBD", "AB") == "C");
}

TEST_CASE("association rules") {
  CHECK(after("arm:9:0:0.6", "ABCAZY", "A") == "BCZ");
  CHECK(after("arm", "ABCAZY", "BC") == "AYZ");
  CHECK(after("arm", "ABCAZY", "BCAZ") == "Y");
  CHECK(after("arm:9:0.6", "ABCAZY", "BC") == "AZ");
  CHECK(after("arm:1", "ABCAZY", "ABC") == "Z");
  CHECK(after("hybrid:9:0:0.6", "ABCAZYQRST", "Z") == "ACQRSTY");

  const auto moving = make_predictor("arm", {.capacity = 400}).value();
  teach(*moving, "ABABABABAB");
  CHECK(guessed(*moving, "A") == "B");
  teach(*moving, "CDCDCDCDCDCDCDCDCDCDCD");
  CHECK(guessed(*moving, "A").empty());
}

TEST_CASE("wrong settings are refused") {
  for (const char* name : {"gram:0:1", "gram:1:33", "gram:1.5:1", "gram:1:2:3", "last:1", "popular:6:5",
                           "arm:9:2", "arm:9:nan", "composite:xy", "Last"}) {
    CHECK_FALSE(make_predictor(name));
  }
}

TEST_CASE("each heuristic of the composite predictor decides where it should") {
  CHECK(after("composite", "ABCBCBCB", "B") == "C");
  CHECK(after("composite", "ABCXBD", "AB") == "C");
  CHECK(after("composite", "ABCDXBCE", "ABC") == "D");
  CHECK(after("composite", "DBCEBCFBCGBCHBCIBX", "ZB") == "C");
  // The history holds nine.
  CHECK(after("composite", "ABCXBDXBDXBDXBDXBDXBDXBDXBDXBD", "AB") == "D");
  CHECK(after("composite:cs", "ABCXBD", "AB") == "D");
  CHECK(after("composite:pp:pr", "ABCXBD", "ZB").empty());
}

TEST_CASE("the composite predictor holds back where wrong guesses cost") {
  auto random = testing::seeded(1);
  std::string noise;
  for (int i = 0; i < 500; ++i) noise += {'A', static_cast<char>('B' + random() % 20)};
  for (const double alpha : {0.0, 1.0}) {
    const auto predictor = make_predictor("composite", {.alpha = alpha}).value();
    teach(*predictor, noise);
    CHECK(guessed(*predictor, "A").empty() == (alpha > 0));
    CHECK(guessed(*predictor, "B") == "A");
  }
}

TEST_CASE("predictors are saved whole, stay bounded, and survive a damaged body") {
  for (const std::string_view name : predictor_names()) {
    auto random = testing::seeded(2);
    const auto original = make_predictor(name, {.capacity = 100}).value();
    Context context;
    for (int i = 0; i < 6000; ++i) {
      const FileId next = id(random() % (i % 2 == 0 ? 20 : 5000));
      original->learn(context, next);
      context.push(next);
    }
    Encoder out;
    original->save(out);
    CHECK(out.bytes().size() < 40'000);

    const auto copy = make_predictor(name, {.capacity = 100}).value();
    Decoder in(out.bytes());
    copy->load(in);
    REQUIRE((in.ok() && in.rest().empty()));
    for (uint64_t file = 0; file < 20; ++file) {
      context.push(id(file));
      REQUIRE(std::ranges::equal(
          original->predict(context), copy->predict(context),
          [](const Guess& a, const Guess& b) { return a.file == b.file && a.probability == b.probability; }));
    }

    for (int i = 0; i < 20 && !out.bytes().empty(); ++i) {
      std::string bytes = out.bytes();
      bytes[random() % bytes.size()] = static_cast<char>(random());
      const auto damaged = make_predictor(name, {.capacity = 100}).value();
      Decoder damaged_in(bytes);
      damaged->load(damaged_in);
      damaged->learn(context, id('A'));
      REQUIRE(damaged->predict(context).size() <= 14);
    }
  }
}

// Runs a process through the files beside a chain. Returns how many had been asked for `lead` steps before.
size_t fetched_in_time(Predictor& predictor, const std::vector<uint64_t>& files, size_t lead) {
  Chain chain;
  Context context;
  std::map<FileId, size_t> asked_at;
  size_t step = 0;
  size_t in_time = 0;
  const auto note = [&](const Chain::Plan& plan) {
    if (plan.replaces) asked_at.clear();
    for (const auto* list : {&plan.urgent, &plan.ahead}) {
      for (const FileId file : *list) asked_at.try_emplace(file, step);
    }
  };
  note(chain.start(predictor, context));
  for (const uint64_t number : files) {
    const auto asked = asked_at.find(id(number));
    if (asked != asked_at.end() && (asked->second == 0 || asked->second + lead <= step)) ++in_time;
    ++step;
    predictor.learn(context, id(number));
    context.push(id(number));
    note(chain.advance(predictor, id(number), context));
  }
  return in_time;
}

TEST_CASE("a chain keeps far ahead, through changes and loops") {
  const auto predictor = make_predictor("blend").value();
  std::vector<uint64_t> files(3000);
  std::iota(files.begin(), files.end(), 0);
  CHECK(fetched_in_time(*predictor, files, 200) == 0);
  // What has been seen only once is followed with care, until the guesses prove right.
  CHECK(fetched_in_time(*predictor, files, 200) > 2800);
  CHECK(fetched_in_time(*predictor, files, 200) == 3000);

  SECTION("files that are new or gone cost only themselves") {
    for (size_t at = 50; at < files.size(); at += 100) files[at] = 10'000 + at;
    CHECK(fetched_in_time(*predictor, files, 100) == 2970);
    CHECK(fetched_in_time(*predictor, files, 100) == 3000);
  }
  SECTION("another road is taken up within a few steps") {
    std::vector<uint64_t> other = files;
    for (size_t at = 100; at < other.size(); ++at) other[at] += 10'000;
    fetched_in_time(*predictor, other, 100);
    CHECK(fetched_in_time(*predictor, files, 3) >= 2990);
  }
  SECTION("a file that recurs does not end the chain") {
    for (const size_t at : {500U, 1000U}) files[at] = 7;
    fetched_in_time(*predictor, files, 100);
    CHECK(fetched_in_time(*predictor, files, 1) >= 2990);
  }
}

TEST_CASE("lookups that the kernel's cache hides are not unlearned") {
  Model model = Model::make("blend").value();
  for (uint32_t run = 1; run <= 20; ++run) {
    const auto event = [&](Op op, const char* path) {
      model.observe({.pid = Pid{run}, .exe = "p", .op = op, .path = path});
    };
    event(Op::open, "first");
    if (run == 1) {
      for (const char* path : {"x", "y"}) event(Op::missing, path);
      for (const char* path : {"dir", "dir/second"}) event(Op::lookup, path);
    }
    event(Op::open, "dir/second");
  }
  for (const auto& [from, to] : {std::pair{"first", "x"}, {"x", "y"}, {"y", "dir/second"}}) {
    REQUIRE(model.successors(from).size() == 1);
    CHECK(model.successors(from)[0].path == to);
    CHECK(model.successors(from)[0].probability > 0.9);
  }
}

// A program that reads two files, with a third between them that is made anew each time.
void run_build(Model& model, uint32_t run) {
  for (const auto& [op, path] : {std::pair{Op::open, "first"},
                                 {Op::open, "output"},
                                 {Op::open, "last"},
                                 {Op::unlink, "output"},
                                 {Op::create, "output"}})
    model.observe({.time = WallTime(run * 1h), .pid = Pid{run}, .exe = "make", .op = op, .path = path});
}

TEST_CASE("names that are removed for good do not pile up") {
  Model model = Model::make("mix").value();
  const auto saved_bytes = [&] {
    Encoder out;
    model.save(out);
    return out.bytes().size();
  };
  std::vector<size_t> sizes;
  for (uint32_t round = 1; round <= 24; ++round) {
    run_build(model, round);
    const auto event = [&](Op op, const std::string& path) {
      model.observe(
          {.time = WallTime(round * 1h), .pid = Pid{round}, .exe = "churn", .op = op, .path = path});
    };
    // The missing names are never removed, and go with their directory.
    const std::string folder = "d" + std::to_string(round);
    for (int i = 0; i < 1024; ++i) {
      const std::string path = folder + "/" + std::to_string(i);
      event(i % 4 == 0 ? Op::missing : Op::open, i % 4 == 0 ? path + "x" : path);
      event(Op::unlink, path);
    }
    event(Op::rmdir, folder);
    CHECK(model.catalog().size() < 9000);
    sizes.push_back(saved_bytes());
  }
  CHECK(*std::max_element(sizes.begin() + 16, sizes.end()) <
        *std::max_element(sizes.begin(), sizes.begin() + 16) * 11 / 10);
  CHECK(model.catalog().find(file_id("d1/0x")) == nullptr);
  CHECK(model.catalog().find(file_id("output"))->heat > 10);
  CHECK(model.successors("first").at(0).path == "output");
  CHECK(model.successors("output").at(0).path == "last");
}

TEST_CASE("a table of contexts shrinks when half of it is pruned, and keeps the rest") {
  ContextTable<uint64_t> table(1U << 20U);
  const auto key = [](uint64_t i) { return static_cast<uint64_t>(id(i)); };
  for (uint64_t i = 0; i < 20'000; ++i) table.touch(key(i)) = i;
  const auto found = [&] {
    size_t count = 0;
    for (uint64_t i = 0; i < 10'000; ++i) count += table.find(key(i)) != nullptr ? 1U : 0U;
    return count;
  };
  // The table is lossy.
  const size_t before = found();
  REQUIRE(before > 9500);
  const size_t grown = table.memory_bytes();
  table.erase_if([](uint64_t /*key*/, uint64_t value) { return value >= 10'000; });
  CHECK(table.memory_bytes() <= grown / 2);
  CHECK(found() + 5 >= before);
}

TEST_CASE("a process takes up its trail where it left it, and a brief one takes little room") {
  Trails trails(false);
  const auto enter = [&](uint32_t pid) -> const Context& {
    return trails.enter({.pid = Pid{pid}, .exe = "tool"});
  };
  constexpr uint32_t kProcesses = 4000;
  Trail whole;
  for (uint32_t pid = 2; pid < kProcesses; ++pid) {
    enter(pid);
    trails.push(id(uint64_t{pid}), "");
    if (pid > 3 * Trail::kLength) continue;
    const Trail& resumed = enter(1).process;
    size_t same = 0;
    for (size_t length = 1; length <= Trail::kLength; ++length)
      same += resumed.hash(length) == whole.hash(length) ? 1U : 0U;
    REQUIRE(same == Trail::kLength);
    trails.push(id(uint64_t{pid}), "");
    whole.push(id(uint64_t{pid}));
  }
  CHECK(enter(7).process.last() == id(uint64_t{7}));
  CHECK(trails.memory_bytes() < kProcesses * sizeof(Trail) / 2);
}

TEST_CASE("short and varied memories hold what whole ones would") {
  auto random = testing::seeded(3);
  Memories memories(100'000);
  std::map<uint64_t, Memory> expected;
  for (int i = 0; i < 6000; ++i) {
    const uint64_t context = random() % 300;
    const auto key = static_cast<uint64_t>(id(context));
    const FileId next = id(random() % 8 < context % 8 ? random() % 7 : 0);
    if (!memories.add_if_known(key, next)) memories.add_new(key, next);
    expected[key].add(next);
  }
  memories.prune([](FileId file) { return file != id(uint64_t{0}); });
  Encoder out;
  memories.save(out);
  Memories copy(100'000);
  Decoder in(out.bytes());
  copy.load(in);
  REQUIRE((in.ok() && copy.size() > 0 && copy.size() < expected.size()));
  for (const auto& [key, memory] : expected) {
    Memory spare;
    const Memory* found = copy.find(key, spare);
    REQUIRE((found == nullptr) == (memory.named().size() == 1 && memory.files[0] == id(uint64_t{0})));
    if (found == nullptr) continue;
    CHECK((found->count == memory.count && found->all_times == memory.all_times));
    CHECK(std::ranges::equal(found->named(), memory.named()));
  }
}

}  // namespace
}  // namespace augurfs
