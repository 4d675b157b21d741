#include <cstring>
#include <future>
#include <latch>

#include "cache/file_cache.h"
#include "cache/memory.h"
#include "tests/support/catch.h"
#include "tests/support/helpers.h"

namespace augurfs {
namespace {

using Reason = FileCache::Reason;
constexpr uint64_t kBlock = FileCache::kBlockBytes;

char byte_at(uint64_t inode, uint64_t offset) { return static_cast<char>(inode * 31 + offset % 251); }

FileVersion sized(uint64_t size) { return {size, {}, {}}; }

Status load(
    FileCache& cache, uint64_t inode, uint64_t size, ProcessId owner = {}, Reason reason = Reason::guess,
    const std::function<Status()>& during = [] { return Status(); }) {
  const Range whole{0, size};
  return cache.load({{1, inode}, sized(size), {&whole, 1}, owner, reason},
                    [&](std::span<const iovec> memory, uint64_t offset) {
                      for (const iovec& part : memory) {
                        for (char& byte : std::span(static_cast<char*>(part.iov_base), part.iov_len))
                          byte = byte_at(inode, offset++);
                      }
                      return during().map([] { return FileCache::Origin::source; });
                    });
}

// Nothing on a miss; otherwise whether the bytes are right.
std::optional<bool> reads_right(FileCache& cache, uint64_t inode, uint64_t size, Range range) {
  const auto slice = cache.read({1, inode}, sized(size), range);
  if (!slice) return std::nullopt;
  uint64_t offset = range.offset;
  for (const iovec& part : slice->memory) {
    for (const char byte : std::span(static_cast<const char*>(part.iov_base), part.iov_len)) {
      if (byte != byte_at(inode, offset++)) return false;
    }
  }
  return offset == std::min(range.end(), size);
}

TEST_CASE("a copy is given only for its own version") {
  FileCache cache({kMiB});
  REQUIRE(load(cache, 1, 200'000));
  CHECK(reads_right(cache, 1, 200'000, {65'000, 200'000}) == true);
  CHECK_FALSE(cache.read({1, 1}, {200'000, {}, WallTime(1s)}, {0, 10}));
  CHECK_FALSE(cache.holds({1, 1}));
  CHECK(cache.counts().memory.bytes == 0);
}

TEST_CASE("a read joins the fetch in flight, and shares its failure", "[concurrent]") {
  for (const bool succeeds : {true, false}) {
    FileCache cache({kMiB});
    std::latch fetching(1);
    std::latch finish(1);
    auto fetch = std::async(std::launch::async, [&] {
      return load(cache, 1, 5000, {}, Reason::guess, [&] {
        fetching.count_down();
        finish.wait();
        return succeeds ? Status() : fail(EIO);
      });
    });
    fetching.wait();
    auto read = std::async(std::launch::async, [&] { return reads_right(cache, 1, 5000, {0, 5000}); });
    CHECK(read.wait_for(20ms) == std::future_status::timeout);
    finish.count_down();
    CHECK(read.get() == (succeeds ? std::optional(true) : std::nullopt));
    CHECK(fetch.get().has_value() == succeeds);
  }
}

TEST_CASE("a drop disowns the load in progress") {
  FileCache cache({4 * kMiB});
  CHECK_FALSE(load(cache, 1, 2 * kMiB, {}, Reason::guess, [&] {
    cache.drop({1, 1});
    return Status();
  }));
  CHECK_FALSE(cache.holds({1, 1}));
}

TEST_CASE("who makes room") {
  FileCache cache({8 * kBlock});
  const ProcessId first = process_id(ProgramId{1}, Pid{1});
  const ProcessId second = process_id(ProgramId{2}, Pid{2});
  for (uint64_t inode = 0; inode < 4; ++inode) {
    REQUIRE(load(cache, inode, kBlock, first));
    cache.note_open({1, inode}, sized(kBlock));
  }
  const auto first_four_held = [&] {
    return cache.holds({1, 0}) && cache.holds({1, 1}) && cache.holds({1, 2}) && cache.holds({1, 3});
  };

  SECTION("a scan recycles its own") {
    for (uint64_t inode = 10; inode < 100; ++inode) {
      REQUIRE(load(cache, inode, kBlock, second));
      cache.note_open({1, inode}, sized(kBlock));
    }
    CHECK(first_four_held());
  }
  SECTION("a scan that is repeated recycles its own too") {
    for (uint64_t inode = 10; inode < 100; ++inode) {
      REQUIRE(load(cache, inode, kBlock, second));
      cache.note_open({1, inode}, sized(kBlock));
      cache.note_open({1, inode}, sized(kBlock));
    }
    CHECK(first_four_held());
  }
  SECTION("a program that has little takes what was used least recently") {
    for (uint64_t inode = 10; inode < 14; ++inode) {
      REQUIRE(load(cache, inode, kBlock, inode < 12 ? second : first));
      cache.note_open({1, inode}, sized(kBlock));
      cache.note_open({1, inode}, sized(kBlock));
    }
    REQUIRE(load(cache, 14, kBlock, second));
    CHECK_FALSE(cache.holds({1, 0}));
    CHECK(cache.holds({1, 10}));
  }
  SECTION("what is still expected stays, and what was given up goes first") {
    for (uint64_t inode = 10; inode < 14; ++inode) REQUIRE(load(cache, inode, kBlock, second));
    CHECK(load(cache, 14, kBlock, second).error().code == ENOSPC);
    cache.abandon(second);
    CHECK(load(cache, 14, kBlock, first));
    CHECK(first_four_held());
    CHECK(cache.counts().wasted == 1);
  }
  SECTION("a pin outlasts everything but a drop") {
    REQUIRE(load(cache, 0, kBlock, {}, Reason::pin));
    CHECK(load(cache, 20, 7 * kBlock, {}, Reason::request));
    CHECK_FALSE(load(cache, 21, 8 * kBlock, {}, Reason::request));
    cache.drop_unpinned();
    CHECK(cache.counts().memory.bytes == kBlock);
    CHECK(cache.counts().pinned_bytes == kBlock);
  }
}

TEST_CASE("many threads never see wrong bytes or pass the limit", "[concurrent]") {
  FileCache cache({kMiB});
  const auto work = [&](uint64_t seed) {
    auto random = testing::seeded(seed);
    int hits = 0;
    for (int i = 0; i < 400; ++i) {
      const uint64_t inode = random() % 16;
      const uint64_t size = 1 + inode * 15'000;
      if (random() % 2 == 0) std::ignore = load(cache, inode, size, ProcessId{seed});
      if (random() % 8 == 0) cache.drop({1, random() % 16});
      const auto right = reads_right(cache, inode, size, {random() % size, 1 + random() % 9000});
      if (right == false || cache.counts().memory.bytes > kMiB) return -1;
      hits += right ? 1 : 0;
    }
    return hits;
  };
  std::vector<std::future<int>> workers(4);
  for (size_t i = 0; i < workers.size(); ++i) workers[i] = std::async(std::launch::async, work, i);
  for (auto& worker : workers) CHECK(worker.get() > 0);
}

TEST_CASE("memory is scarce when the system or a control group says so") {
  const testing::Scratch root;
  const MemoryGauge gauge(root.path());
  root.write("proc/meminfo", "MemTotal:  8000000 kB\nMemFree: 1 kB\nMemAvailable:  4000000 kB\n");
  root.write("proc/self/cgroup", "0::/user/session\n");
  root.write("sys/fs/cgroup/user/session/memory.max", "max\n");
  CHECK_FALSE(gauge.read().scarce);

  SECTION("stalls") {
    root.write("proc/pressure/memory", "some avg10=35.20 avg60=1.00\n");
    CHECK(gauge.read().scarce);
  }
  SECTION("a limit further up, where page cache counts as free") {
    root.write("sys/fs/cgroup/user/memory.max", "1000000\n");
    root.write("sys/fs/cgroup/user/memory.current", "990000\n");
    CHECK(gauge.read().scarce);
    root.write("sys/fs/cgroup/user/memory.stat", "anon 1\ninactive_file 500000\n");
    CHECK_FALSE(gauge.read().scarce);
    CHECK(gauge.read().total == 1'000'000);
  }
}

}  // namespace
}  // namespace augurfs
