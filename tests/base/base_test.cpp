#include <unistd.h>

#include <bitset>

#include "base/bounded_map.h"
#include "base/deflate.h"
#include "base/file_version.h"
#include "base/format.h"
#include "base/path.h"
#include "base/range_set.h"
#include "base/text.h"
#include "tests/support/catch.h"
#include "tests/support/helpers.h"

namespace augurfs {
namespace {

using testing::Scratch;
enum class Key : uint64_t {};

TEST_CASE("sizes are read as people write them") {
  CHECK(parse_size("0")->count == 0);
  CHECK(parse_size("512M")->count == 512 * kMiB);
  CHECK(parse_size("1.5g")->count == 1536 * kMiB);
  CHECK(parse_size("64KiB")->count == 64 * kKiB);
  for (const char* wrong : {"", "M", "-1", "-0", "1X", "1MM", "nan", "inf", "1e3", "99999999999T"})
    CHECK_FALSE(parse_size(wrong));
}

TEST_CASE("numbers survive encoding, and a short input is noticed") {
  auto random = testing::seeded(1);
  for (int i = 0; i < 1000; ++i) {
    const uint64_t value = random() >> (random() % 64);
    const auto negative = static_cast<int64_t>(~value);
    Encoder out;
    out.number(value);
    out.signed_number(negative);
    Decoder in(out.bytes());
    REQUIRE(in.number() == value);
    REQUIRE(in.signed_number() == negative);
    REQUIRE(in.ok());
    in.word32();
    REQUIRE_FALSE(in.ok());
  }
}

TEST_CASE("an inflated piece is bounded") {
  const std::string packed = Deflater(Effort::usual).piece(std::string(kMiB, 'x'));
  CHECK(Inflater().piece(packed, kMiB)->size() == kMiB);
  CHECK_FALSE(Inflater().piece(packed, kKiB));
}

TEST_CASE("any damage to a saved file is noticed, and a newer version is told from damage") {
  const Scratch scratch;
  constexpr Format kFormat{"thing", "THINGXYZ", 2};
  REQUIRE(kFormat.save(scratch.fd(), "f", "some body"));
  CHECK(kFormat.load(scratch.fd(), "f").value() == "some body");
  CHECK(Format{"thing", "THINGXYZ", 1}.load(scratch.fd(), "f").error().code == EPROTONOSUPPORT);

  const std::string whole = scratch.read("f");
  for (size_t at = 0; at < whole.size(); ++at) {
    std::string flipped = whole;
    flipped[at] ^= 4;
    for (const std::string& bytes : {flipped, whole.substr(0, at)}) {
      scratch.write("f", bytes);
      REQUIRE(kFormat.load(scratch.fd(), "f").error().code == EBADMSG);
      REQUIRE(kFormat.refuse_newer(scratch.fd(), "f"));
    }
  }
}

TEST_CASE("opening beneath follows no symbolic link") {
  const Scratch scratch;
  scratch.write("dir/file", "");
  REQUIRE(symlinkat("dir", scratch.fd(), "link") == 0);
  CHECK(open_beneath(scratch.fd(), "dir/file", O_RDONLY));
  CHECK_FALSE(open_beneath(scratch.fd(), "link/file", O_RDONLY));
  CHECK_FALSE(open_beneath(scratch.fd(), "link", O_RDONLY));
  CHECK(S_ISLNK(stat_of(open_beneath(scratch.fd(), "link", O_PATH)->get())->st_mode));
}

TEST_CASE("a bounded map stays bounded, and a scan spares what was used twice") {
  BoundedMap<Key, int> map(1000);
  for (uint64_t i = 0; i < 1000; ++i) map.touch(Key{i / 2}) = 1;
  for (uint64_t i = 1000; i < 50'000; ++i) {
    map.touch(Key{i});
    REQUIRE(map.size() <= 1000);
  }
  for (uint64_t i = 0; i < 500; ++i) REQUIRE(map.find(Key{i}) != nullptr);
  CHECK(map.find(Key{49'999}) != nullptr);

  for (uint64_t i = 0; i < 10'000; ++i) map.touch(Key{100'000 + i / 2});
  CHECK(map.size() <= 1000);
  CHECK(map.find(Key{0}) == nullptr);
}

TEST_CASE("a bounded map gives back the room of what is swept from it") {
  enum class Key : uint64_t {};
  BoundedMap<Key, uint64_t> map(10'000);
  for (uint64_t i = 0; i < 8000; ++i) map.touch(Key{i}) = i;
  const size_t full = map.memory_bytes();
  map.erase_if([](Key /*key*/, uint64_t value) { return value >= 100; });
  CHECK(map.memory_bytes() < full / 10);
  for (uint64_t i = 0; i < 100; ++i) CHECK(map.touch(Key{i}) == i);
}

TEST_CASE("a range set covers all that was added, in few sorted ranges") {
  auto random = testing::seeded(2);
  RangeSet set;
  std::bitset<20'000> added;
  for (int i = 0; i < 300; ++i) {
    const Range range{random() % 19'000, random() % 40};
    set.add(range);
    for (uint64_t at = range.offset; at < range.end(); ++at) added.set(at);
  }
  CHECK(set.ranges().size() <= RangeSet::kMostRanges);
  uint64_t end = 0;
  for (const Range& range : set.ranges()) {
    CHECK((end == 0 || range.offset > end));
    for (end = range.offset; end < range.end(); ++end) added.reset(end);
  }
  CHECK(added.none());
}

TEST_CASE("ranges are taken from ranges") {
  CHECK(without({{10, 10}, {0, 10}, {30, 10}}, {{35, 20}, {4, 2}, {5, 3}}) ==
        std::vector<Range>{{0, 4}, {8, 12}, {30, 5}});
}

TEST_CASE("a version settles later where times are coarse") {
  const WallTime whole(1000s);
  CHECK(FileVersion{0, {}, whole}.settles_at() > whole + 2s);
  CHECK(FileVersion{0, {}, whole + 5ms}.settles_at() < whole + 1s);
  CHECK_FALSE(FileVersion{0, {}, wall_now() + 1s}.settled());
}

TEST_CASE("names are made safe to show") {
  CHECK(printable("é\x1b\xff\xc2\x9b") == "é\\x1b\\xff\\xc2\\x9b");
  CHECK(json_string("\xc2\x80\xc2\x9f\xc2\xa0") == "\"\\u0080\\u009f\xc2\xa0\"");
  CHECK(json_string("a\"\\\n\xed\xa0\x80") == R"("a\"\\\u000a\udced\udca0\udc80")");
  CHECK(relative_to("/a", "/a/b") == "b");
  CHECK(relative_to("/", "/a") == "a");
  CHECK_FALSE(relative_to("/a", "/ab"));
}

}  // namespace
}  // namespace augurfs
