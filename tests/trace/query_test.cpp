#include "trace/query.h"

#include "base/directory.h"
#include "tests/support/catch.h"
#include "tests/support/helpers.h"
#include "trace/erasure.h"
#include "trace/shell_history.h"
#include "trace/when.h"

namespace augurfs {
namespace {

// The local time zone is one with summer time, while this lives.
// NOLINTBEGIN(concurrency-mt-unsafe)
class InCentralEurope {
 public:
  InCentralEurope() {
    if (const char* zone = std::getenv("TZ")) before_ = zone;
    setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3", 1);
  }
  InCentralEurope(const InCentralEurope&) = delete;
  InCentralEurope& operator=(const InCentralEurope&) = delete;
  ~InCentralEurope() { std::ignore = before_ ? setenv("TZ", before_->c_str(), 1) : unsetenv("TZ"); }

 private:
  std::optional<std::string> before_;
};
// NOLINTEND(concurrency-mt-unsafe)

EventReader reader_of(const std::vector<Event>& events) {
  return [&](const auto& visit) {
    std::ignore = std::ranges::all_of(events, visit);
    return Status();
  };
}

std::vector<Event> unpacked(const EventTable& table) {
  std::vector<Event> events(table.rows.size());
  for (size_t i = 0; i < events.size(); ++i) table.get(table.rows[i], events[i]);
  return events;
}

std::vector<Event> mixed_events(size_t count) {
  auto random = testing::seeded(8);
  std::vector<Event> events;
  for (size_t i = 0; i < count; ++i) {
    const Op op = random() % 8 == 0 ? Op::rename : Op::open;
    events.push_back({.time = WallTime(std::chrono::seconds(i + random() % 5)),
                      .pid = Pid{static_cast<uint32_t>(random() % 9)},
                      .exe = "/bin/p" + std::to_string(random() % 4),
                      .op = op,
                      .path = "d" + std::to_string(random() % 3) + "/f" + std::to_string(random() % 50),
                      .target = op == Op::rename ? "d" + std::to_string(random() % 3) + "/moved" : "",
                      .size = random() % 100});
  }
  return events;
}

std::vector<Event> stored_events(const testing::Scratch& state) {
  std::vector<Event> events;
  const auto summary = read_history(state.fd(), {}, [&](const Event& event) {
    events.push_back(event);
    return true;
  });
  CHECK(summary.value().unreadable_bytes == 0);
  return events;
}

TEST_CASE("times are read as people type them") {
  const InCentralEurope zone;
  // A Monday, the day after summer time began.
  const WallTime now = parse_when("2026-03-30T08:15:00Z", {}).value();
  const std::vector<std::pair<std::string, std::string>> cases{
      {"now", "2026-03-30 10:15:00"},
      {"Today", "2026-03-30 00:00:00"},
      {"yesterday", "2026-03-29 00:00:00"},
      {"yesterday 14:30", "2026-03-29 14:30:00"},
      {"monday", "2026-03-30 00:00:00"},
      {"last monday", "2026-03-23 00:00:00"},
      {"tue 9pm", "2026-03-24 21:00:00"},
      {"2h", "2026-03-30 08:15:00"},
      {"1h30m", "2026-03-30 08:45:00"},
      {" 2 days ago ", "2026-03-28 09:15:00"},
      {"9:05", "2026-03-30 09:05:00"},
      {"2026-01-03", "2026-01-03 00:00:00"},
      {"2026-01-03 23:59:58.5", "2026-01-03 23:59:58"},
      {"2026-01-03T12:00-05:00", "2026-01-03 18:00:00"},
      {"@2026", "1970-01-01 01:33:46"},
      {"0", "1970-01-01 01:00:00"},
      {"5 Min", "2026-03-30 10:10:00"},
      {"9 PM", "2026-03-30 21:00:00"},
      {"1767225600", "2026-01-01 01:00:00"}};
  for (const auto& [typed, meant] : cases) {
    CAPTURE(typed);
    CHECK(parse_when(typed, now).map(local_time).value_or("refused") == meant);
  }
  CHECK(start_of_day(now) - start_of_day(now, -1) == 23h);
  for (const char* wrong :
       {"", "soon", "2x", "-2h", "1e9d", "nand", "2026-02-30", "03/01/2026", "25:00", "last", "9999-01-01",
        "999999999999d", "today now", "6M", "1h 6 M ago", "2026", "20261221", "2026.5"}) {
    CAPTURE(wrong);
    CHECK_FALSE(parse_when(wrong, now));
  }
}

TEST_CASE("a pattern sees a path with and without its root, whatever its bytes") {
  CHECK(NamePattern::make("^docs/", "/home/u")->matches("docs/a"));
  CHECK(NamePattern::make("^/home/u/docs/", "/home/u")->matches("docs/a"));
  CHECK_FALSE(NamePattern::make("^docs/", "/home/u")->matches("old/docs/a"));
  CHECK(NamePattern::make("^caf.*txt$")->matches("caf\xe9\n.txt"));
  CHECK(NamePattern::make("\xe9")->matches("caf\xe9"));
  CHECK(NamePattern::make("^CAFÉ$", "", true)->matches("café"));
  CHECK_FALSE(NamePattern::make("*.txt"));
}

TEST_CASE("a query finds what a plain filter and a stable sort find") {
  const std::vector<Event> events = mixed_events(2000);
  Query query;
  query.under = "d1";
  query.exe = NamePattern::make("p[12]").value();
  query.since = WallTime(100s);
  query.until = WallTime(1900s);
  query.sort = SortKey::path;
  query.reverse = true;
  query.limit = 150;

  std::vector<Event> expected = events;
  std::erase_if(expected, [&](const Event& event) {
    return (!event.path.starts_with("d1/") && !event.target.starts_with("d1/")) || event.exe == "/bin/p0" ||
           event.exe == "/bin/p3" || event.time < query.since || event.time >= query.until;
  });
  std::ranges::sort(expected, [](const Event& a, const Event& b) {
    return std::tie(b.path, a.time) < std::tie(a.path, b.time);
  });
  const std::vector<Event> found = unpacked(find_events(query, reader_of(events)).value());
  REQUIRE(found.size() == 150);
  for (size_t i = 0; i < found.size(); ++i) {
    CHECK(std::tie(found[i].path, found[i].time) == std::tie(expected[i].path, expected[i].time));
    CHECK(std::ranges::find(expected, found[i]) != expected.end());
  }
}

TEST_CASE("the latest few of very many events come in the exact reverse order") {
  Query query;
  query.reverse = true;
  query.limit = 3;
  // The limit is applied on the way too, here just before the end.
  const auto found = find_events(query, [](const auto& visit) {
    for (Event event; event.size < 200'007; ++event.size) visit(event);
    return Status();
  });
  REQUIRE(found.value().rows.size() == 3);
  for (size_t i = 0; i < 3; ++i) CHECK(found->rows[i].size == 200'006 - i);
}

TEST_CASE("near means around the last write, which may be a rename") {
  const std::vector<Event> events{
      {.time = WallTime(100s), .op = Op::create, .path = "plan"},
      {.time = WallTime(110s), .path = "early"},
      {.time = WallTime(995s), .path = "beside"},
      {.time = WallTime(1000s), .op = Op::rename, .path = "new", .target = "plan"},
      {.time = WallTime(2000s), .path = "plan"},
      {.time = WallTime(2001s), .path = "late"}};
  const auto paths_near = [&](const std::string& path, bool every_use) {
    Query query;
    query.near = {path, 10s, every_use};
    std::string paths;
    const auto found = find_events(query, reader_of(events));
    if (!found) return std::string("refused");
    for (const Event& event : unpacked(*found)) paths += event.path + " ";
    return paths;
  };
  CHECK(paths_near("plan", false) == "beside new ");
  CHECK(paths_near("plan", true) == "plan early beside new plan late ");
  CHECK(paths_near("late", false) == "plan late ");
  CHECK(paths_near("other", false) == "refused");
}

TEST_CASE("erasing leaves exactly the other events, over many segments") {
  const testing::Scratch state;
  std::vector<Event> events = mixed_events(3000);
  const auto writer = HistoryWriter::open(state.fd(), {64 * kKiB}).value();
  for (const Event& event : events) REQUIRE(writer->append(event));
  REQUIRE(list_names(state.fd())->size() > 1);

  Erasure erasure({"", NamePattern::make("^d2/").value(), WallTime(2500s)}, {});
  REQUIRE(writer->rewrite([&](Event& event) { return erasure.edit(event); }));
  const size_t erased = std::erase_if(events, [](const Event& event) {
    return event.time < WallTime(2500s) && (event.path.starts_with("d2/") || event.target.starts_with("d2/"));
  });
  CHECK(erasure.erased_events() == erased);
  CHECK(erasure.forgets("d2/never"));
  CHECK_FALSE(erasure.forgets("d2/moved"));
  CHECK_FALSE(erasure.forgets("d1/never"));

  REQUIRE(writer->append(events.emplace_back(Event{.path = "later"})));
  REQUIRE(writer->flush());
  CHECK(stored_events(state) == events);

  REQUIRE(writer->rewrite([](Event& /*event*/) { return Edit::erased; }));
  CHECK(list_names(state.fd())->empty());
  CHECK(writer->stored_bytes() == 0);
}

TEST_CASE("erasing drops a damaged tail, which may hold any name") {
  const testing::Scratch state;
  const auto writer = HistoryWriter::open(state.fd(), {kMiB}).value();
  REQUIRE(writer->append({.path = "kept"}));
  REQUIRE(writer->flush());
  state.write("history-00000001", state.read("history-00000001") + "secret");
  REQUIRE(writer->rewrite([](Event& /*event*/) { return Edit::kept; }));
  CHECK(stored_events(state).size() == 1);
}

TEST_CASE("a line gives the names of its commands, and no argument") {
  using Words = std::vector<std::string>;
  CHECK(commands_in("A=1 B='x y' make -j2 2>&1 | tee log && sudo reboot") ==
        Words{"make", "tee", "sudo", "reboot"});
  CHECK(commands_in(R"(echo "a | b" c\;d $(x; y) &> out; ./run # no; more)") == Words{"echo", "./run"});
  CHECK(commands_in("if true; then (cd x; ls); fi") == Words{"true", "cd", "ls"});
  CHECK(commands_in("echo 'unclosed | secret") == Words{"echo"});
  CHECK(commands_in("TOKEN=secret") == Words{"TOKEN="});
  CHECK(commands_in("login\u00a0secret") == Words{"login"});
  CHECK(commands_in("|") == Words{"|"});
  CHECK(commands_in("#1767225600").empty());
}

TEST_CASE("bash, zsh and tokens give the same entries") {
  const testing::Scratch folder;
  const auto read = [&](std::string_view bytes) -> Result<std::string> {
    folder.write("history", bytes);
    TextInput text = TRY(TextInput::open(TRY(open_at(folder.fd(), "history", O_RDONLY))));
    std::string joined;
    for (const ShellEntry& entry : TRY(read_shell_history(text))) {
      for (const std::string& command : entry.commands) joined += command + " ";
      joined += "/ ";
    }
    return joined;
  };
  for (const char* form :
       {"git\nmake\nă\n", "#1767225600\r\ngit log\r\n\r\n#1767225601\r\nmake all\r\nă",
        ": 1767225600:0;git log \\\\\n  --stat\n: 1767225601:3;make\n: 1767225609:0;\xc4\x83\xa3\n",
        "    1  git log\n    2  make\n    3  ă\n"}) {
    CAPTURE(form);
    CHECK(read(form).value() == "git / make / ă / ");
  }
  CHECK(read("time,pid,uid,exe,op,path\n").error().code == EMEDIUMTYPE);
}

}  // namespace
}  // namespace augurfs
