#include <fmt/core.h>
#include <sys/stat.h>

#include "tests/fuzz/samples.h"
#include "tests/support/catch.h"
#include "tests/support/traces.h"
#include "trace/export.h"

namespace augurfs {
namespace {

using Lines = std::vector<std::string>;

Lines calls_in(std::string_view text, Unreadable* unreadable = nullptr) {
  Lines lines;
  for (const Operation& call : std::vector(testing::parse_trace<Operation>(text, unreadable).value())) {
    std::string& line = lines.emplace_back(
        fmt::format("{} {} {}", static_cast<uint32_t>(call.actor.thread), name_of(call.verb), call.path));
    if (!call.target.empty()) line += " > " + call.target;
    if (call.range.length > 0) line += fmt::format(" {}+{}", call.range.offset, call.range.length);
    if (call.error != 0) line += fmt::format(" error {}", call.error);
  }
  return lines;
}

TEST_CASE("JSON Lines keeps any name, and reads back what is exported") {
  const std::vector<Event> events = testing::parse_trace<Event>(testing::kJsonSample).value();
  CHECK(events == std::vector<Event>{{.time = WallTime(1500ms),
                                      .pid = Pid{7},
                                      .uid = Uid{100},
                                      .exe = "/bin/x",
                                      .op = Op::create,
                                      .path = "/\xc3\xa9\xff\xf0\x9f\x98\x80\n/\"",
                                      .mode = 0100600},
                                     {.time = WallTime(2s), .path = "/b"}});
  CHECK(testing::parse_trace<Event>("[" + json_row(events[0], "") + "," + json_row(events[1], "") + "]\n")
            .value() == events);

  Unreadable unreadable;
  const std::string bad =
      "{\"path\":\"a\"}\n\n{\"path\":\"b\"\n{\"path\":3}\n{\"path\":\"\\u0000\"}\n{\"path\":\"c\",\"pid\":[1]"
      "}\n{\"pid\":1}";
  CHECK(testing::parse_trace<Event>(bad, &unreadable)->size() == 1);
  CHECK((unreadable.rows == 5 && unreadable.first_line == 3));
  CHECK(
      testing::parse_trace<Event>(R"([{"path":"a","op":"?"},{"pid":1},{"path":"b"}])", &unreadable)->size() ==
      1);
  CHECK(unreadable.rows == 2);
}

TEST_CASE("SEER") {
  CHECK(calls_in(testing::kSeerSample) == Lines{"7 open /etc/x", "7 open /etc/none error 2", "8 open ./out",
                                                "8 rename ./out > /etc/y", "8 open /etc/y",
                                                "8 unlink /etc/y"});
  const std::vector<Event> events = testing::parse_trace<Event>(testing::kSeerSample).value();
  CHECK(events.at(0) == Event{.time = WallTime(100250ms),
                              .pid = Pid{7},
                              .uid = Uid{5},
                              .exe = "/bin/my prog",
                              .path = "/etc/x",
                              .size = 1234});
  CHECK((events.at(1).op == Op::missing && events.at(2).op == Op::create));
}

TEST_CASE("fatrace") {
  CHECK(calls_in(testing::kFatraceSample) == Lines{"7 open /a b", "8 open /d/new", "8 write /d/new 0+4096",
                                                   "9 stat /d", "10 open /orphan-8:2-99"});
  const std::vector<Operation> calls = testing::parse_trace<Operation>(testing::kFatraceSample).value();
  CHECK(calls[1].time - calls[0].time == 1500ms);
  CHECK((calls[1].actor.exe == "(sd-pam)" && calls[1].actor.uid == Uid{5}));
}

TEST_CASE("nfsdump gives handles their paths, also before the lookup that shows them") {
  Unreadable unreadable;
  Lines calls = calls_in(testing::kNfsSample, &unreadable);
  for (std::string& call : calls) {
    call.erase(0, call.find(' ') + 1);
    for (size_t at = call.find("/orphan-"); at != std::string::npos; at = call.find("/orphan-"))
      call.replace(at, 24, "~");
  }
  CHECK(calls == Lines{"read ~/home/in box 8192+4096", "stat ~/home/in box", "stat ~/home",
                       "stat ~/home/same", "open ~/home/lock", "rename ~/home/lock > ~/moved",
                       "write ~/moved 0+10", "stat ~/home/lock error 2", "list ~", "note ~/listed",
                       "stat ~/listed"});
  CHECK((unreadable.rows == 2 && unreadable.first_line == 20));
  const Event first = testing::parse_trace<Event>(testing::kNfsSample)->front();
  CHECK((first.op == Op::open && first.uid == Uid{100} && first.exe == "nfs:31"));
}

TEST_CASE("strace follows descriptors, directories, fork and exec") {
  const std::string out = "/work/o\xc3\xa9 \"\n";
  Unreadable unreadable;
  CHECK(calls_in(testing::kStraceSample, &unreadable) == Lines{"10 open /bin/sh",
                                                               "10 open /lib/c.so",
                                                               "10 stat /lib/c.so",
                                                               "10 read /lib/c.so 0+832",
                                                               "10 read /lib/c.so 0+8192",
                                                               "10 open " + out,
                                                               "11 stat /work/sub",
                                                               "11 open /bin/tool",
                                                               "11 write " + out + " 0+5",
                                                               "11 open /work/sub/..",
                                                               "11 list /work/sub/..",
                                                               "11 note /work/sub/../seen",
                                                               "11 unlink /work/sub/../old",
                                                               "11 readlink /lib > usr/lib",
                                                               "10 mkdir /work/sub/d error 28",
                                                               "11 mkdir /work/sub/d",
                                                               "10 stat /work/sub/d",
                                                               "11 close /work/sub/..",
                                                               "10 write " + out + " 5+1",
                                                               "10 close " + out,
                                                               "10 close /lib/c.so"});
  CHECK(unreadable.rows == 0);

  const std::vector<Event> events = testing::parse_trace<Event>(testing::kStraceSample).value();
  const auto unlink = std::ranges::find(events, Op::unlink, &Event::op);
  CHECK(*unlink == Event{.pid = Pid{11},
                         .ppid = Pid{10},
                         .uid = Uid{1000},
                         .exe = "/bin/tool",
                         .op = Op::unlink,
                         .path = "/work/old"});
  CHECK(std::ranges::find(events, Op::create, &Event::op)->mode == (S_IFREG | 0644));
  CHECK(std::ranges::find(events, Op::close, &Event::op)->bytes_written == 6);
}

TEST_CASE("strace on standard error, with times and paths") {
  Unreadable unreadable;
  CHECK(calls_in(testing::kDecoratedStraceSample, &unreadable) ==
        Lines{"1 open /w, (x/a", "21 read /w, (x/a 50+40", "1 write /var/l<g 0+1", "1 rename /w, (x/a > /e/b",
              "1 close /e/b"});
  CHECK((unreadable.rows == 1 && unreadable.first_line == 8));
  const Operation read = testing::parse_trace<Operation>(testing::kDecoratedStraceSample)->at(1);
  CHECK((read.actor.pid == Pid{1} && read.time == WallTime(10h + 3us) && read.handle != Handle::none));
}

TEST_CASE("strace: a child that shows while two forks are unfinished gets the right parent") {
  CHECK(calls_in(
            "5 chdir(\"/a\") = 0\n6 chdir(\"/b\") = 0\n5 vfork( <unfinished ...>\n6 vfork( <unfinished ...>\n"
            "7 rmdir(\"x\") = 0\n8 rmdir(\"x\") = 0\n6 <... vfork resumed>) = 8\n5 <... vfork resumed>) = "
            "7\n") == Lines{"5 stat /a", "6 stat /b", "7 rmdir /a/x", "8 rmdir /b/x"});
}

TEST_CASE("strace: a descriptor may be given out again before its close returns") {
  CHECK(calls_in("5 open(\"/a\", O_RDONLY) = 3\n5 clone(flags=CLONE_FILES|CLONE_THREAD) = 6\n5 close(3 "
                 "<unfinished ...>\n"
                 "6 open(\"/b\", O_RDONLY) = 3\n5 <... close resumed>) = 0\n6 read(3, \"x\", 1) = 1\n") ==
        Lines{"5 open /a", "5 close /a", "6 open /b", "6 read /b 0+1", "6 close /b"});
}

TEST_CASE("strace: a call that overlaps several goes where the outcomes agree") {
  CHECK(calls_in(
            "5 rmdir(\"d\") = 0\n6 mkdir(\"d\", 0777 <unfinished ...>\n7 stat(\"d\", 0x1 <unfinished ...>\n"
            "5 mkdir(\"d\", 0777) = 0\n5 rmdir(\"d\") = 0\n6 <... mkdir resumed>) = 0\n7 <... stat resumed>) "
            "= -1 ENOENT (x)\n") ==
        Lines{"5 rmdir d", "5 mkdir d", "5 rmdir d", "7 stat d error 2", "6 mkdir d"});
}

TEST_CASE("strace: an editor's spaces at the ends of lines do no harm") {
  CHECK(calls_in("rmdir(\"d\" <unfinished ...> \n<... rmdir resumed>) = 0 \n") == Lines{"1 rmdir d"});
}

TEST_CASE("strace: the real process 1 is not taken for an unnamed first one") {
  CHECK(calls_in("1 rmdir(\"a\") = 0\n2 rmdir(\"b\") = 0\n") == Lines{"1 rmdir a", "2 rmdir b"});
}

TEST_CASE("strace: lines of no use are counted") {
  Unreadable unreadable;
  CHECK(calls_in("unlink(\"a\") = 0\nunlinkat(9, \"b\", 0) = 0\n<... read resumed>) = 1\nunlink(\"c\n",
                 &unreadable) == Lines{"1 unlink a"});
  CHECK((unreadable.rows == 3 && unreadable.first_line == 2));
}

TEST_CASE("a title does not make a CSV into something else") {
  for (const char* title : {"Opens (all) = 5", "[draft]", "sum(x)", "{me}"})
    CHECK(calls_in(std::string(title) + "\npid,path\n4,f(1) = 2\n") == Lines{"4 open f(1) = 2"});
}

}  // namespace
}  // namespace augurfs
