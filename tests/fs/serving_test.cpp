#include "base/small_mutex.h"
#include "base/thread.h"
#include "fs/inspectors.h"
#include "fs/poller.h"
#include "tests/support/catch.h"
#include "tests/support/helpers.h"

namespace augurfs {
namespace {

TEST_CASE("only the machine's own battery counts, while it discharges") {
  const testing::Scratch supplies;
  CHECK_FALSE(runs_on_battery(supplies.path() + "/absent"));
  supplies.write("AC/type", "Mains\n");
  supplies.write("mouse/type", "Battery\n");
  supplies.write("mouse/scope", "Device\n");
  supplies.write("mouse/status", "Discharging\n");
  supplies.write("BAT0/type", "Battery\n");
  supplies.write("BAT0/status", "Charging\n");
  CHECK_FALSE(runs_on_battery(supplies.path()));
  supplies.write("BAT0/status", "Discharging\n");
  CHECK(runs_on_battery(supplies.path()));
}

TEST_CASE("nothing is polled for outside a burst") {
  Poller poller(1ms);
  poller.note_wait(2ms, true);
  Clock::time_point now = Clock::now();
  for (int i = 0; i < 16; ++i) CHECK(poller.patience(now += 1s) == 0s);
}

TEST_CASE("a small mutex admits one thread at a time", "[concurrent]") {
  SmallMutex mutex;
  size_t count = 0;
  in_parallel("counting", 4, 4000, [&](size_t i) {
    const Lock lock(mutex);
    const size_t before = count;
    if (i % 100 == 0) std::this_thread::sleep_for(100us);
    count = before + 1;
  });
  CHECK(count == 4000);
}

// Lists 20 names at a time and looks up some, unless they came with attributes. Returns how often they did.
int listings_with_attributes(Inspectors& inspectors, Pid thread, int listings, int looked_up) {
  int count = 0;
  for (int i = 0; i < listings; ++i) {
    const bool with_attributes = inspectors.note_listing(thread, 20, true);
    count += with_attributes ? 1 : 0;
    for (int name = 0; name < looked_up && !with_attributes; ++name) inspectors.note_lookup(thread);
  }
  return count;
}

TEST_CASE("attributes come with a listing only for a thread that goes on using them") {
  Inspectors inspectors;
  CHECK(listings_with_attributes(inspectors, Pid{1}, 50, 14) == 0);
  CHECK(listings_with_attributes(inspectors, Pid{2}, 500, 20) > 475);
  CHECK(listings_with_attributes(inspectors, Pid{3}, 50, 0) == 0);
  CHECK(listings_with_attributes(inspectors, Pid{2}, 500, 0) <= int{Inspectors::kCredit / 20 + 1});
}

}  // namespace
}  // namespace augurfs
