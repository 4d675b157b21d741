#include <unistd.h>

#include "layout/cold/names.h"
#include "layout/shown_times.h"
#include "tests/support/catch.h"
#include "tests/support/helpers.h"

namespace augurfs {
namespace {

struct Frozen {
  explicit Frozen(const std::string& bytes) : label{"name", bytes.size(), bytes.size() / 512 + 1} {
    scratch.write("plain", bytes);
    const Fd plain = open_at(scratch.fd(), "plain", O_RDONLY).value();
    length = write_cold(plain.get(), label, {cold.get()}).value();
  }

  testing::Scratch scratch;
  Fd cold = open_at(scratch.fd(), "cold", O_RDWR | O_CREAT, 0600).value();
  ColdLabel label;
  uint64_t length = 0;
};

std::string runs_of_letters(size_t size) {
  auto random = testing::seeded(size);
  std::string bytes;
  while (bytes.size() < size) bytes.append(random() % 3000, static_cast<char>('a' + random() % 26));
  return bytes.substr(0, size);
}

bool never() { return false; }

TEST_CASE("any part of a cold file reads as the original does") {
  auto random = testing::seeded(1);
  for (const size_t size : {0UL, 1UL, 65'535UL, 65'536UL, 65'537UL, 300'000UL}) {
    const std::string bytes = runs_of_letters(size);
    const Frozen frozen(bytes);
    CHECK(ColdReader::label_of(frozen.cold.get()) == frozen.label);
    const ColdReader reader(frozen.label);
    CHECK(reader.verify(frozen.cold.get(), never));
    for (int i = 0; i < 30; ++i) {
      const size_t offset = random() % (size + 1);
      std::string part(random() % 140'000, '\0');
      part.resize(reader.read(frozen.cold.get(), part, offset).value());
      CHECK(part == bytes.substr(offset, part.size()));
    }
  }
}

TEST_CASE("no damaged byte of a cold file gives other bytes") {
  const std::string bytes = runs_of_letters(70'000);
  const Frozen frozen(bytes);
  const std::string sound = frozen.scratch.read("cold");
  size_t noticed = 0;
  for (size_t at = 0; at < sound.size(); ++at) {
    REQUIRE(write_at(frozen.cold.get(), std::string(1, static_cast<char>(~sound[at])), at));
    CHECK(ColdReader::label_of(frozen.cold.get()).value_or(frozen.label) == frozen.label);
    const ColdReader reader(frozen.label);
    std::string all(bytes.size(), '\0');
    const auto count = reader.read(frozen.cold.get(), all, 0);
    CHECK((count ? all == bytes : count.error().code == EIO));
    noticed += reader.verify(frozen.cold.get(), never) ? 0U : 1U;
    REQUIRE(write_at(frozen.cold.get(), sound.substr(at, 1), at));
  }
  // Some bits of a deflate stream mean nothing.
  CHECK(noticed > sound.size() * 95 / 100);
}

TEST_CASE("shown times last until the inode really changes") {
  const testing::Scratch scratch;
  scratch.write("file", "data");
  const Fd file = open_at(scratch.fd(), "file", O_RDWR).value();
  const auto change = [&] {
    usleep(20'000);
    REQUIRE(fchmod(file.get(), 0600) == 0);
  };
  const auto shown_by = [&](const ShownTimes& times) {
    return FileVersion::of(times.shown(stat_of(file.get()).value()));
  };
  const Stat before = stat_of(file.get()).value();
  ShownTimes times(scratch.fd(), before.st_dev);
  {
    const ShownTimes::Hold hold(times, file.get());
    change();
  }
  REQUIRE(times.flush());
  ShownTimes later(scratch.fd(), before.st_dev);
  later.load();
  CHECK(shown_by(later) == FileVersion::of(before));
  change();
  CHECK(shown_by(later).ctime > FileVersion::of(before).ctime);
}

TEST_CASE("a large table of times is sorted, and stays right through changes and damage") {
  const testing::Scratch scratch;
  constexpr uint64_t kInodes = 17'000;
  const auto stat_for = [](uint64_t inode) {
    Stat st{};
    st.st_dev = 1;
    st.st_ino = inode * 7919 % 1'000'003;
    st.st_ctim.tv_sec = 100'000;
    return st;
  };
  const auto loaded = [&] {
    auto times = std::make_unique<ShownTimes>(scratch.fd(), 1);
    times->load();
    return times;
  };
  const auto shown = [&](const ShownTimes& times, uint64_t inode) {
    return static_cast<uint64_t>(times.shown(stat_for(inode)).st_ctim.tv_sec);
  };
  auto times = loaded();
  for (uint64_t inode = 1; inode <= kInodes; ++inode)
    times->keep(stat_for(inode), WallTime(std::chrono::seconds(inode)));
  REQUIRE(times->flush());
  CHECK(scratch.read(ShownTimes::kFile).size() < 100);
  times->forget(InodeKey::of(stat_for(3)));
  times->keep(stat_for(5), WallTime(77s));
  times->keep(stat_for(kInodes + 1), WallTime(88s));
  const auto check_all = [&] {
    CHECK((shown(*times, 3) == 100'000 && shown(*times, 5) == 77 && shown(*times, kInodes + 1) == 88));
    for (uint64_t inode = 6; inode <= kInodes; inode += 37) REQUIRE(shown(*times, inode) == inode);
  };
  check_all();
  REQUIRE(times->flush());
  times = loaded();
  check_all();

  // The first record, whose inode is not among those that are checked.
  const Fd sorted = open_at(scratch.fd(), SortedTimes::kFile, O_WRONLY).value();
  REQUIRE(write_at(sorted.get(), "damage", 30));
  CHECK_FALSE(ShownTimes::verify(scratch.fd()));
  REQUIRE(times->rewrite());
  CHECK(ShownTimes::verify(scratch.fd()));
  times = loaded();
  check_all();

  scratch.write(SortedTimes::kFile, scratch.read(SortedTimes::kFile).substr(0, 5000));
  times = loaded();
  CHECK(shown(*times, 6) == 100'000);
  CHECK((times->mend() && ShownTimes::verify(scratch.fd())));
}

}  // namespace
}  // namespace augurfs
