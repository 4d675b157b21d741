#include "tests/support/catch.h"
#include "tests/support/helpers.h"
#include "trace/cells.h"
#include "trace/export.h"

namespace augurfs {
namespace {

Result<std::vector<Event>> events_of(std::string_view text, Unreadable* unreadable = nullptr) {
  const testing::Scratch scratch;
  scratch.write("trace", text);
  return testing::events_in(scratch.path() + "/trace", unreadable);
}

TEST_CASE("a trace reads the same however it was saved") {
  const std::vector<Event> expected{
      {.time = WallTime(86400s + 500ms), .pid = Pid{7}, .exe = "/bin/x", .op = Op::create, .path = "/a,b;c"}};
  std::string utf16 = "\xff\xfe";
  for (const char c : std::string_view("time\tpid\texe\top\tpath\r\n86400.5\t7\t/bin/x\tcreate\t/a,b;c\r\n"))
    utf16 += {c, '\0'};
  for (const std::string& text : std::vector<std::string>{
           "time,pid,exe,op,path\n86400.5,7,/bin/x,create,\"/a,b;c\"",
           "\xef\xbb\xbfPath;OP;Exe;PID;Time;note\r\n\"/a,b;c\";Create;/bin/x;7,0;86400,5;hello\r\n;;;;;\r\n",
           "My trace\r\rtime, pid, exe, op, path\r1970-01-02T01:00:00.5+01:00, 7, /bin/x, create, "
           "\"/a,b;c\"\r",
           utf16}) {
    CHECK(events_of(text).value() == expected);
  }
}

TEST_CASE("a spreadsheet may reword a header, and give a mode a decimal point") {
  CHECK(events_of("Path,Bytes Read,Mode\na,5,100644.0\n").value() ==
        std::vector<Event>{{.path = "a", .mode = 0100644, .bytes_read = 5}});
}

TEST_CASE("what is exported is read back") {
  const Event event{.time = WallTime(5s),
                    .pid = Pid{1},
                    .ppid = Pid{2},
                    .uid = Uid{3},
                    .gid = 4,
                    .exe = "e",
                    .op = Op::close,
                    .path = " \"odd\"\r\nname\xff",
                    .access = Access::write,
                    .flags = OpenFlag::kAppend | OpenFlag::kSync,
                    .mode = 0644,
                    .size = 9,
                    .bytes_read = 1,
                    .bytes_written = 2};
  CHECK(events_of(csv_header() + csv_row(event, "")).value() == std::vector{event});
}

TEST_CASE("rows that cannot be read are counted, and files that cannot be are refused") {
  Unreadable unreadable;
  CHECK(events_of("pid,path\n1,a\nx,b\n2,\n3,c,d\n1.000,e\n4,f\n", &unreadable)->size() == 2);
  CHECK((unreadable.rows == 4 && unreadable.first_line == 3));
  CHECK(events_of("time,path\n,a\n8.64E+04,b\n").value() ==
        std::vector<Event>{{.time = WallTime(24h), .path = "b"}});
  CHECK_FALSE(parse_time("01/02/2024 10:00"));
  for (const std::string& text : std::vector<std::string>{
           "", "time,file\n1,a\n", "path,path\n", "path\n\"open\n", std::string("p\0a\0t\0h\0", 8),
           "path\n" + std::string(2 * kMiB, 'x'), "\x1f\x8b\x08 cut short"}) {
    CHECK_FALSE(events_of(text));
  }
}

}  // namespace
}  // namespace augurfs
