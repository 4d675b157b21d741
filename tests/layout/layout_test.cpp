#include <unistd.h>

#include <thread>

#include "layout/copier.h"
#include "layout/free_space.h"
#include "layout/selection.h"
#include "tests/support/catch.h"
#include "tests/support/helpers.h"

namespace augurfs {
namespace {

Candidate file_candidate(const std::string& path, uint64_t bytes, double heat, Usage::Place place) {
  Candidate candidate{{}, nullptr, {{0, bytes}}, heat, place};
  candidate.entry.path = path;
  candidate.entry.kind = HotEntry::Kind::file;
  candidate.entry.inode = hash64(path);
  return candidate;
}

TEST_CASE("the choice goes by heat for size, and the layout by the order of use") {
  std::vector<Candidate> candidates{
      file_candidate("last", 10'000, 9, {1, 3}), file_candidate("cool", 10'000, 1, {1, 2}),
      file_candidate("huge", 900'000, 9, {1, 1}), file_candidate("first", 10'000, 5, {1, 0}),
      file_candidate("another day", 5000, 9, {uint64_t{1} << 40U, 0})};
  Room room{30'000, 10'000};
  std::string layout;
  for (const auto& group : choose(candidates, room)) {
    for (const Candidate& candidate : group) layout += candidate.entry.path + ",";
    layout += "|";
  }
  CHECK(layout == "first,last,|another day,|");
  CHECK(room.data == 5000);
}

TEST_CASE("a piece is deflated only where that is faster") {
  const testing::Scratch source;
  std::string text;
  for (int i = 0; text.size() < 300'000; ++i) text += "line " + std::to_string(i) + "\n";
  source.write("text", text);
  std::this_thread::sleep_for(2 * FileVersion::kSettlingTime);
  const Stat st = stat_at(source.fd(), "text").value();
  Candidate candidate = file_candidate("text", text.size(), 1, {});
  candidate.entry.inode = st.st_ino;
  candidate.entry.version = FileVersion::of(st);

  CHECK(prepare_copy(source.fd(), candidate, 10'000).value().front().stored.size() < Piece::kMostBytes / 2);
  CHECK(prepare_copy(source.fd(), candidate, 5000 * kMiB).value().front().stored ==
        text.substr(0, Piece::kMostBytes));

  const auto region = RegionFile::open(source.fd(), {kMiB}).value();
  const PreparedPiece tail = prepare_copy(source.fd(), candidate, 10'000).value().back();
  const Piece piece{tail.of_file, {region->data_area().offset, tail.stored.size()}, hash64(tail.stored)};
  REQUIRE(region->write(piece.stored.offset, tail.stored));
  CHECK(region->read(piece).value() == text.substr(Piece::kMostBytes));
  REQUIRE(region->erase(piece.stored));
  CHECK_FALSE(region->read(piece));

  source.write("text", "changed");
  CHECK(prepare_copy(source.fd(), candidate, 0).error().code == ESTALE);
}

TEST_CASE("free space never hands out a byte twice") {
  auto random = testing::seeded(1);
  std::vector<Range> used;
  for (int round = 0; round < 50; ++round) {
    std::erase_if(used, [&](const Range& /*range*/) { return random() % 3 == 0; });
    FreeSpace space({100, 10'000}, used);
    space.begin_run(random() % 5000);
    for (uint64_t length = 1; const auto offset = space.take(length); length = 1 + random() % 300)
      used.push_back({*offset, length});
    std::ranges::sort(used);
    REQUIRE((used.front().offset >= 100 && used.back().end() <= 10'100));
    REQUIRE(std::ranges::adjacent_find(
                used, [](const Range& a, const Range& b) { return a.end() > b.offset; }) == used.end());
  }
}

TEST_CASE("an index comes back whole, and a mangled one never points outside") {
  constexpr Range kArea{4096, 100'000};
  auto file = std::make_shared<HotEntry>(file_candidate("dir/file", 0, 0, {}).entry);
  file->version.size = 5000;
  file->pieces = {{{0, 3000}, {4096, 2000}, 7}, {{4000, 1000}, {6096, 1000}, 8}};
  auto directory = std::make_shared<HotEntry>();
  directory->path = "dir";
  directory->kind = HotEntry::Kind::directory;
  directory->listing = std::make_shared<Listing>(Listing{{{"file", 12, -5, 8}}, true});
  const std::string bytes = HotIndex{kMiB, 99, true, {{directory, file}}}.encode();
  CHECK(HotIndex::decode(bytes, kArea)->encode() == bytes);
  CHECK((file->covers({100, 2900}) && !file->covers({100, 4000})));

  auto random = testing::seeded(2);
  for (int i = 0; i < 5000; ++i) {
    std::string mangled = bytes;
    for (int flips = 0; flips <= i % 3; ++flips)
      mangled[random() % mangled.size()] = static_cast<char>(random());
    for (const HotGroup& group : HotIndex::decode(mangled, kArea).value_or(HotIndex()).groups) {
      std::vector<Range> stored;
      for (const HotEntryPtr& entry : group) add_stored_ranges(*entry, stored);
      REQUIRE(std::ranges::all_of(stored, [&](const Range& range) {
        return range.offset >= kArea.offset && range.end() <= kArea.end();
      }));
    }
  }
  directory->path = "dir/../..";
  CHECK_FALSE(HotIndex::decode(HotIndex{kMiB, 0, false, {{directory}}}.encode(), kArea));
}

}  // namespace
}  // namespace augurfs
