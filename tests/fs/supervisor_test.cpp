#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <future>
#include <map>
#include <thread>

#include "fs/supervisor/facts.h"
#include "fs/supervisor/hang_detector.h"
#include "tests/support/catch.h"

namespace augurfs {
namespace {

// Runs `work` in a process of its own, which is killed when this goes.
class Forked {
 public:
  explicit Forked(const std::function<void()>& work) : pid(fork()) {
    REQUIRE(pid >= 0);
    if (pid != 0) return;
    work();
    _exit(0);
  }
  Forked(const Forked&) = delete;
  Forked& operator=(const Forked&) = delete;
  ~Forked() {
    kill(pid, SIGKILL);
    waitpid(pid, nullptr, 0);
  }

  const pid_t pid;
};

// Whether a daemon whose one request does this is found to hang within so many looks.
bool is_taken_for_hung(const std::function<void()>& request, int looks) {
  const SharedMemory<Pulse> pulse = map_shared_memory<Pulse>().value();
  pulse->device = -2;
  const Forked daemon([&] {
    pulse->workers[0].thread = gettid();
    pulse->workers[0].request = ++pulse->received;
    request();
  });
  HangDetector detector(daemon.pid, *pulse, 100ms);
  for (int i = 0; i < looks; ++i) {
    std::this_thread::sleep_for(10ms);
    if (detector.hangs(false)) return true;
  }
  return false;
}

TEST_CASE("a daemon hangs if it deadlocks or spins, and not if it waits for I/O") {
  const auto deadlock = [] {
    std::promise<void> never;
    never.get_future().wait();
  };
  const auto spin = [] {
    for (std::atomic<uint64_t> turns = 1; turns != 0;) ++turns;
  };
  const auto stall = [] {
    std::array<int, 2> ends{};
    char byte = 0;
    if (pipe(ends.data()) == 0) std::ignore = read(ends[0], &byte, 1);
  };
  const auto wait_for_stalled = [&] {
    const std::jthread other(stall);
    deadlock();
  };
  const auto toil = [] {
    const Fd zeros = open_at(AT_FDCWD, "/dev/zero", O_RDONLY).value();
    for (char byte = 0; read(zeros.get(), &byte, 1) == 1;) {
    }
  };
  CHECK(is_taken_for_hung(deadlock, 3000));
  CHECK(is_taken_for_hung(spin, 3000));
  CHECK_FALSE(is_taken_for_hung(stall, 30));
  CHECK_FALSE(is_taken_for_hung(wait_for_stalled, 30));
  CHECK_FALSE(is_taken_for_hung(toil, 60));
}

std::string name_of_fact(uint64_t number) {
  return std::string(number % 256, static_cast<char>('a' + number % 26));
}

TEST_CASE("a daemon that is killed at any moment leaves whole facts in the ledger, and all that stood") {
  constexpr uint64_t kStanding = 300;
  for (int round = 0; round < 20; ++round) {
    Ledger ledger;
    REQUIRE(ledger.make());
    const SharedMemory<std::atomic<uint64_t>> progress = map_shared_memory<std::atomic<uint64_t>>().value();
    {
      const Forked daemon([&] {
        ledger.open();
        ledger.note_other_request();
        std::vector<Ledger::Entry> entries(kStanding);
        for (uint64_t number = 1;; ++number) {
          entries[number % kStanding] = ledger.note(LeaseFact{NodeId{number}}, name_of_fact(number));
          *progress = number;
        }
      });
      while (*progress < kStanding * static_cast<uint64_t>(round + 1)) std::this_thread::yield();
    }
    ledger.open();
    CHECK(ledger.allows_takeover());
    CHECK(ledger.last_id() > *progress);
    std::map<uint64_t, std::string> left;
    for (const auto& each : ledger.inherit<LeaseFact>())
      left[static_cast<uint64_t>(each.fact.directory)] = each.name;
    CHECK(
        std::ranges::all_of(left, [](const auto& each) { return each.second == name_of_fact(each.first); }));
    CHECK(left.size() <= kStanding + 1);
    CHECK(std::distance(left.upper_bound(*progress + 1 - kStanding), left.upper_bound(*progress)) ==
          kStanding - 1);
  }
}

TEST_CASE("a ledger that cannot hold a fact allows no takeover") {
  Ledger ledger;
  REQUIRE(ledger.make());
  ledger.open();
  ledger.note_other_request();
  CHECK(ledger.allows_takeover());
  CHECK_FALSE(ledger.note(LeaseFact{NodeId::root}, std::string(1000, 'x')));
  CHECK_FALSE(ledger.allows_takeover());
}

}  // namespace
}  // namespace augurfs
