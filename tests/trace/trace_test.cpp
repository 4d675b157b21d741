#include <iostream>

#include "base/checksum.h"
#include "tests/support/catch.h"
#include "tests/support/helpers.h"
#include "trace/event_queue.h"
#include "trace/exclusions.h"
#include "trace/frame.h"
#include "trace/history.h"

namespace augurfs {
namespace {

using testing::Scratch;

std::vector<Event> random_events(uint64_t seed, size_t count) {
  auto random = testing::seeded(seed);
  const auto sometimes = [&] { return random() % 3 == 0 ? random() >> (random() % 64) : 0; };
  std::vector<Event> events(count);
  for (Event& event : events) {
    event = {.time = WallTime(HistoryTick(1'000'000 + random() % 5000)),
             .pid = Pid{static_cast<uint32_t>(sometimes())},
             .ppid = Pid{static_cast<uint32_t>(sometimes())},
             .uid = Uid{static_cast<uint32_t>(random() % 2)},
             .gid = static_cast<uint32_t>(sometimes()),
             .exe = std::string(random() % 3, 'e'),
             .op = static_cast<Op>(random() % (static_cast<uint64_t>(kLastOp) + 1)),
             .path = "dir/\xff" + std::to_string(random() % 200),
             .target = std::string(random() % 2, 't'),
             .access = static_cast<Access>(random() % 4),
             .flags = static_cast<uint32_t>(sometimes()),
             .mode = static_cast<uint32_t>(sometimes()),
             .size = sometimes(),
             .offset = sometimes(),
             .bytes_read = sometimes(),
             .bytes_written = sometimes()};
  }
  return events;
}

HistoryPosition write(const Scratch& state, const std::vector<Event>& events, size_t per_frame,
                      Bytes limit = {64 * kMiB}) {
  const auto writer = HistoryWriter::open(state.fd(), limit).value();
  for (size_t i = 0; i < events.size(); ++i) {
    REQUIRE(writer->append(events[i]));
    if ((i + 1) % per_frame == 0) REQUIRE(writer->flush());
  }
  REQUIRE(writer->flush());
  CHECK(writer->stored_bytes() <= limit.count);
  return writer->position();
}

std::vector<Event> read(const Scratch& state, HistoryPosition from = {}) {
  std::vector<Event> events;
  REQUIRE(read_history(state.fd(), from, [&](const Event& event) {
    events.push_back(event);
    return true;
  }));
  return events;
}

TEST_CASE("events come back as they were written, from any position") {
  const Scratch state;
  std::vector<Event> first = random_events(1, 2000);
  const std::vector<Event> second = random_events(2, 500);
  const HistoryPosition between = write(state, first, 37);
  write(state, second, 1);
  CHECK(read(state, between) == second);
  first.insert(first.end(), second.begin(), second.end());
  CHECK(read(state) == first);
}

TEST_CASE("a full history keeps its latest events") {
  const Scratch state;
  const std::vector<Event> events = random_events(3, 20'000);
  write(state, events, 100, {64 * kKiB});
  const std::vector<Event> kept = read(state);
  CHECK((kept.size() > 1000 && kept.size() < events.size()));
  CHECK(std::equal(kept.rbegin(), kept.rend(), events.rbegin()));
}

TEST_CASE("damage anywhere in a segment leaves a true prefix") {
  const Scratch state;
  const std::vector<Event> events = random_events(4, 20);
  write(state, events, 5);
  const std::string whole = state.read("history-00000001");
  for (size_t at = 0; at < whole.size(); ++at) {
    std::string flipped = whole;
    flipped[at] ^= 0x10;
    for (const std::string& bytes : {flipped, whole.substr(0, at)}) {
      state.write("history-00000001", bytes);
      const std::vector<Event> kept = read(state);
      REQUIRE((kept.size() < events.size() && std::equal(kept.begin(), kept.end(), events.begin())));
    }
  }
}

TEST_CASE("nonsense with a good checksum is refused or read, and nothing worse") {
  auto random = testing::seeded(5);
  int refused = 0;
  for (int i = 0; i < 2000; ++i) {
    Encoder table;
    for (int column = 0; column < frame::kColumns; ++column) {
      std::string bytes(random() % 12, '\0');
      for (char& byte : bytes) byte = static_cast<char>(random() >> (56 + random() % 8));
      table.text(bytes);
    }
    Encoder body;
    body.text("");
    body.raw(Deflater(Effort::fastest).piece(table.bytes()));
    Encoder whole;
    whole.text(body.bytes());
    whole.word32(hash32(whole.bytes()));
    std::string_view bytes = whole.bytes();
    refused += FrameDecoder().next(bytes) ? 0 : 1;
  }
  CHECK(refused > 1000);
}

TEST_CASE("the SEER trace takes at most three bytes an open", "[.traces]") {
  const std::vector<Event> events = testing::seer_opens();
  REQUIRE(events.size() == 9598);
  // Frames end as they do in the daemon, a second after their first event.
  const Scratch state;
  const auto writer = HistoryWriter::open(state.fd(), {64 * kMiB}).value();
  FrameEncoder names;
  for (const Event& event : events) {
    if (event.time >= writer->flush_due().value_or(WallTime::max())) {
      REQUIRE(writer->flush());
      names.finish();
    }
    REQUIRE(writer->append(event));
    names.add(event);
  }
  REQUIRE(writer->flush());
  names.finish();
  const double per_open = static_cast<double>(writer->stored_bytes() - names.stored_name_bytes()) / 9598;
  std::cout << "history: " << per_open << " bytes an open, and " << names.stored_name_bytes()
            << " bytes of names\n";
  CHECK(per_open <= 3);
  CHECK(read(state).size() == events.size());
}

TEST_CASE("exclusions") {
  const Exclusions exclusions({"*.bak", "/top", "build/*/obj/", "**/cache"});
  for (const char* path : {".ssh", ".ssh/id", "user/.gnupg/x", "a/b.kdbx", "x.bak", "d/x.bak/y", "top",
                           "top/f", "p/build/x/obj/o", "cache/x"}) {
    CHECK(exclusions.covers(path));
  }
  for (const char* path : {"", "ssh", ".sshd", "x.bak2", "sub/top", "topmost", "build/obj", "a.keys"})
    CHECK_FALSE(exclusions.covers(path));

  // More globs than have bits of their own, with literals of every length.
  std::vector<std::string> globs{"q", "?z", "[ab]"};
  for (int i = 0; i < 70; ++i) globs.push_back("n" + std::to_string(i));
  const Exclusions many(globs);
  for (const char* path : {"q", "x/q", "x/yz", "b", "n1", "x/n69/y"}) CHECK(many.covers(path));
  for (const char* path : {"", "qq", "z", "n70"}) CHECK_FALSE(many.covers(path));

  Event rename{.op = Op::rename, .path = "draft", .target = ".ssh/key"};
  CHECK(exclusions.censor(rename));
  CHECK(rename.target.empty());
}

TEST_CASE("a full queue drops and counts") {
  EventQueue queue(3);
  for (const Event& event : random_events(6, 5)) queue.push(event);
  EventBatch batch;
  queue.take(batch);
  std::vector<Event> taken;
  batch.for_each([&](const Event& event) { taken.push_back(event); });
  CHECK(taken == random_events(6, 3));
  CHECK(queue.dropped() == 2);
}

}  // namespace
}  // namespace augurfs
