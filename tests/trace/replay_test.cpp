#include "trace/replay/replay.h"

#include <fmt/core.h>

#include <latch>

#include "base/deflate.h"
#include "base/directory.h"
#include "base/file_version.h"
#include "tests/fuzz/samples.h"
#include "tests/support/catch.h"
#include "tests/support/helpers.h"
#include "tests/support/traces.h"
#include "trace/replay/filler.h"
#include "trace/replay/snapshot.h"

namespace augurfs::replay {
namespace {

using Listed = std::vector<std::string>;

std::vector<Operation> operations_in(std::string_view text) {
  return testing::parse_trace<Operation>(text).value();
}

Listed snapshot_of(std::string_view text) {
  Listed listed;
  for (const SnapshotEntry& entry : std::vector(survey(testing::source_of(operations_in(text)))->entries)) {
    std::string& line =
        listed.emplace_back(entry.path.starts_with("orphan-") ? "~" + entry.path.substr(23) : entry.path);
    if (S_ISDIR(entry.type)) line += "/";
    if (S_ISREG(entry.type))
      line += fmt::format(" {:o} {}{}", entry.permissions, entry.size, entry.opened ? "" : " sparse");
    if (!entry.target.empty()) line += S_ISLNK(entry.type) ? " > " + entry.target : " linked";
  }
  return listed;
}

std::shared_ptr<void> be_nobody_else(const Actor& /*actor*/) { return nullptr; }

ReplayReport replayed(const std::vector<Operation>& operations, const std::string& directory,
                      const ReplayOptions& options = {}, const Impersonation& become = be_nobody_else) {
  const OperationSource source = testing::source_of(operations);
  const Survey found = survey(source).value();
  const Confinement confined = Confinement::open(directory).value();
  Gaps gaps;
  std::atomic<uint64_t> progress = 0;
  REQUIRE(build_snapshot(found.entries, confined, gaps, progress));
  CHECK(gaps.empty());
  return play_trace(source, found, confined, options, become, progress).value();
}

std::vector<Step> steps_of(std::string_view text, const ReplayOptions& options = {}) {
  const std::vector<Operation> operations = operations_in(text);
  const Survey found = survey(testing::source_of(operations)).value();
  Script script(found, options);
  std::vector<Step> steps;
  for (const Operation& operation : operations) {
    if (std::optional<Step> step = script.next(operation)) steps.push_back(std::move(*step));
  }
  return steps;
}

TEST_CASE("a snapshot holds what was there, and not what the trace makes") {
  CHECK(snapshot_of(testing::kCsvSample) == Listed{"d/", "d/big 640 900000", "d/log 644 700", "e/"});
  CHECK(snapshot_of(testing::kSeerSample) == Listed{"etc/", "etc/x 644 1234"});
  CHECK(snapshot_of(testing::kNfsSample) == Listed{"~/", "~/home/", "~/home/in box 600 12288",
                                                   "~/home/same 600 12288 sparse linked",
                                                   "~/listed 644 1073741824 sparse"});
  // The link is seen only after a path has gone through it.
  CHECK(snapshot_of(testing::kStraceSample) ==
        Listed{"bin/", "bin/sh 755 4096", "bin/tool 755 4096", "lib > usr/lib", "usr/", "usr/lib/",
               "usr/lib/c.so 755 5000", "work/", "work/old 644 0 sparse", "work/seen/", "work/sub/"});
  // O_CREAT found this one there, as its contents show.
  CHECK(snapshot_of(testing::kDecoratedStraceSample) ==
        Listed{"e/", "var/", "var/l<g 644 4096", "w, (x/", "w, (x/a 644 90"});
}

TEST_CASE("failures and renames show what was there too") {
  CHECK(snapshot_of(R"(stat("/a/b", 0x1) = -1 ENOENT (x)
access("/a", F_OK) = 0
mkdir("/c", 0777) = -1 EEXIST (x)
rmdir("/d") = -1 ENOTEMPTY (x)
stat("/e/f", 0x1) = -1 ENOTDIR (x)
rename("/g", "/h") = 0
stat("/h/i", {st_mode=S_IFREG|0444, st_size=9, ...}) = 0
open("/j", O_RDONLY) = -1 EACCES (x)
)") == Listed{"a/", "c/", "d/", "d/unknown-entry 644 0 sparse", "e 644 0 sparse", "g/", "g/i 444 9 sparse"});
}

TEST_CASE("a descriptor of a symbolic link is not one of its target") {
  CHECK(snapshot_of("symlink(\"/t\", \"/l\") = 0\nopen(\"/l\", O_NOFOLLOW|O_PATH) = 3\nfstat(3, "
                    "{st_mode=S_IFLNK|0777}) = 0\n")
            .empty());
}

TEST_CASE("the samples replay without a mismatch, and write what they wrote") {
  for (const auto& [sample, file, size] : std::vector<std::tuple<std::string_view, std::string, size_t>>{
           {testing::kCsvSample, "d/log", 1000},
           {testing::kCsvSample, "e/c", 50},
           {testing::kSeerSample, "etc/x", 1234},
           {testing::kFatraceSample, "d/new", 4096},
           {testing::kNfsSample, "", 0},
           {testing::kStraceSample, "work/o\xc3\xa9 \"\n", 6},
           {testing::kDecoratedStraceSample, "e/b", 90}}) {
    const testing::Scratch scratch;
    const Figures figures = replayed(operations_in(sample), scratch.path()).figures;
    CHECK((figures.operations() >= 4 && figures.mismatches == 0));
    if (!file.empty()) CHECK(scratch.read(file).size() == size);
  }
  const testing::Scratch scratch;
  CHECK(replayed(operations_in(testing::kSeerSample), scratch.path()).figures.bytes_written == 77);
}

TEST_CASE("steps wait for those that they depend on, and no others") {
  std::vector<uint64_t> waits;
  std::vector<size_t> seats;
  for (const Step& step : steps_of("pid,op,path\n1,open,a\n2,open,a\n1,create,b\n2,open,c\n2,open,b\n1,open,"
                                   "a\n1,unlink,c\n2,open,a\n3,open,a\n")) {
    waits.push_back(step.after);
    seats.push_back(step.seat);
  }
  CHECK(waits == std::vector<uint64_t>{0, 1, 0, 0, 3, 0, 4, 7, 8});
  CHECK(seats == std::vector<size_t>{0, 1, 0, 1, 1, 0, 0, 1, 0});
}

TEST_CASE("pauses are shortened, and a warm-up is not counted") {
  const std::vector<Step> steps =
      steps_of("time,path\n10,a\n10.5,a\n5000,a\n4999,a\n", {.warm_up = 0.5, .speed = 2, .longest_pause = 3});
  CHECK((steps[0].due == 0s && steps[1].due == 250ms && steps[2].due == 3250ms && steps[3].due == 3250ms));
  CHECK((!steps[1].counted && steps[2].counted && steps[2].after == 2));
  CHECK(steps_of("path\na\nb\nc\nd\n", {.from = 0.25, .to = 0.75}).at(0).operation.path == "b");
}

TEST_CASE("processes that overlap are played at the same time", "[concurrent]") {
  std::string text = "time,pid,path\n";
  for (int i = 0; i < 40000; ++i) text += fmt::format("{},{},f\n", i / 8, 1 + i % 8);
  // This opens only if all eight are under way together.
  std::latch together(8);
  const testing::Scratch scratch;
  const ReplayReport report = replayed(operations_in(text), scratch.path(), {}, [&](const Actor& /*actor*/) {
    together.arrive_and_wait();
    return nullptr;
  });
  CHECK((report.threads == 8 && report.figures.operations() == 40000 && report.figures.mismatches == 0));
}

Operation random_operation(std::mt19937_64& random, const std::vector<std::string>& names) {
  constexpr auto kVerbs =
      std::to_array<Verb>({Verb::open, Verb::open, Verb::stat, Verb::read, Verb::write, Verb::truncate,
                           Verb::chmod, Verb::touch, Verb::unlink, Verb::rmdir, Verb::rename, Verb::exchange,
                           Verb::link, Verb::symlink, Verb::mkdir, Verb::mkdir, Verb::readlink, Verb::list});
  const auto path = [&] {
    std::string text = random() % 2 == 0 ? "/" : "";
    for (uint64_t left = random() % 3; left > 0; --left) text += names[random() % names.size()] + "/";
    return text + names[random() % names.size()];
  };
  const Pid pid{static_cast<uint32_t>(1 + random() % 4)};
  Operation operation{.actor = {pid, pid},
                      .verb = kVerbs[random() % kVerbs.size()],
                      .path = path(),
                      .target = path(),
                      .permissions = 0700};
  if (moves_data(operation.verb)) operation.range.length = random() % 100;
  if (operation.verb == Verb::open && random() % 2 == 0) {
    operation.creation = Creation::certain;
    operation.flags = OpenFlag::kExclusive;
    operation.access = Access::write;
  }
  return operation;
}

TEST_CASE("whatever processes have done together is done again with the same outcomes", "[concurrent]") {
  for (uint64_t seed = 0; seed < 10; ++seed) {
    auto random = testing::seeded(seed);
    const testing::Scratch original;
    const Confinement confined = Confinement::open(original.path()).value();
    Stage stage(confined);
    std::vector<Operation> operations;
    while (operations.size() < 400) {
      const Step step{.operation = random_operation(random, {"a", "b", "c"})};
      const int error = Player(stage).play(step).error;
      // These leave open which name was at fault.
      if (error == ENOENT || error == ENOTDIR || error == Tree::kShortRead) continue;
      operations.push_back(step.operation);
      operations.back().error = error;
    }
    const testing::Scratch again;
    INFO("seed " << seed);
    CHECK(replayed(operations, again.path()).figures.mismatches == 0);
  }
}

TEST_CASE("no trace reaches outside the directory") {
  for (uint64_t seed = 0; seed < 10; ++seed) {
    auto random = testing::seeded(seed);
    const testing::Scratch outer;
    outer.write("a", "outside");
    std::filesystem::create_directory(outer.path() + "/in");
    const Stat before = stat_at(outer.fd(), "a").value();
    std::vector<Operation> operations(400);
    for (Operation& operation : operations)
      operation = random_operation(random, {"a", "b", "..", "..", outer.path()});
    CHECK(replayed(operations, outer.path() + "/in").figures.operations() == 400);
    CHECK(list_names(outer.fd()).value() == Listed{"a", "in"});
    CHECK(FileVersion::of(stat_at(outer.fd(), "a").value()) == FileVersion::of(before));
  }
}

TEST_CASE("made-up contents compress as real ones do, and differ between files") {
  const Filler filler;
  const auto contents = [&](std::string_view name) {
    std::string bytes(100'000, '\0');
    filler.fill(name, 0, bytes);
    return bytes;
  };
  const auto gain = [&](std::string_view name) {
    return ratio(100'000, Deflater(Effort::usual).piece(contents(name)).size());
  };
  CHECK((gain("a.h") > 2.5 && gain("a.h") < 4 && gain("a.JPG") < 1.01));
  CHECK((contents("a") == contents("a") && contents("a") != contents("b")));
}

TEST_CASE("percentiles are right to within 1%") {
  Latencies latencies;
  for (int i = 1; i <= 1000; ++i) latencies.add(std::chrono::microseconds(i));
  CHECK((std::abs(latencies.microseconds_at(0.5) - 500) < 5 &&
         std::abs(latencies.microseconds_at(0.99) - 990) < 10));
}

}  // namespace
}  // namespace augurfs::replay
