#include "fs/poller.h"

#include <fmt/core.h>
#include <linux/fuse.h>
#include <sched.h>

#include <array>
#include <bit>

#include "base/directory.h"
#include "base/text.h"

namespace augurfs {
namespace {

// A pause of up to this many polling times does not end a burst.
constexpr int kBurstGap = 2;
// Polling for this long takes no more processor time than sleeping and being woken.
constexpr Clock::duration kLongestOnBattery = 50us;
constexpr auto kLongRequest = 1ms;
constexpr Clock::duration kLongestRest = 10ms;
constexpr auto kLoadCheckedEvery = 1ms;
// Of the last eight.
constexpr int kFewestSpare = 4;
constexpr auto kCoreCheckedEvery = 4ms;
constexpr auto kPowerCheckedEvery = 30s;

uint64_t usable_cores() {
  cpu_set_t cores;
  return sched_getaffinity(0, sizeof cores, &cores) == 0 ? static_cast<uint64_t>(CPU_COUNT(&cores)) : 1;
}

// Within exec a process holds a lock that reading its /proc/PID/stat waits for. It sends none of these then.
bool allows_a_look_at_caller(const fuse_in_header& request) {
  constexpr std::array kOperations{FUSE_LOOKUP, FUSE_OPEN, FUSE_OPENDIR, FUSE_CREATE, FUSE_UNLINK};
  return request.pid != 0 && std::ranges::count(kOperations, request.opcode) > 0;
}

// The one that it last ran on.
Result<uint64_t> core_of(uint32_t thread) {
  constexpr size_t kFieldAfterName = 36;
  const std::string stat = TRY(read_file(AT_FDCWD, fmt::format("/proc/{}/stat", thread), 4 * kKiB));
  const auto fields = split(std::string_view(stat).substr(stat.rfind(')') + 1), ' ');
  if (fields.size() <= kFieldAfterName) return fail(EINVAL);
  return number_after(fields[kFieldAfterName], "");
}

void leave_core(size_t core) {
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) != 0) return;
  cpu_set_t others = allowed;
  CPU_CLR(core, &others);
  if (sched_setaffinity(0, sizeof others, &others) == 0) sched_setaffinity(0, sizeof allowed, &allowed);
}

}  // namespace

Poller::Poller(Clock::duration longest)
    : longest_(longest),
      cores_(usable_cores()),
      load_(open_at(AT_FDCWD, "/proc/loadavg", O_RDONLY).value_or(Fd())) {}

uint64_t Poller::runnable_threads() const {
  std::array<char, 96> buffer{};
  const ssize_t length = pread(load_.get(), buffer.data(), buffer.size(), 0);
  // As in "0.20 0.18 0.12 1/80 11206".
  std::string_view text(buffer.data(), static_cast<size_t>(std::max<ssize_t>(length, 0)));
  text = text.substr(0, text.find('/'));
  return number_after(text.substr(text.rfind(' ') + 1), "", UINT64_MAX);
}

// Other threads, our own too, run for a moment now and then.
bool Poller::has_core() const { return std::popcount(spare_.load()) >= kFewestSpare; }

Clock::duration Poller::longest() const {
  return on_battery_ ? std::min(longest_, kLongestOnBattery) : longest_;
}

Clock::duration Poller::patience(Clock::time_point now) {
  if (!in_burst_ || cores_ < 2 || now < resting_until_.load()) return 0s;
  if (now > next_load_check_.load()) {
    next_load_check_ = now + kLoadCheckedEvery;
    spare_ = static_cast<uint8_t>(unsigned{spare_} << 1U | (has_idle_core() ? 1U : 0U));
  }
  return has_core() ? longest() : 0s;
}

void Poller::note_wait(Clock::duration waited, bool slept) {
  in_burst_ = waited < kBurstGap * longest();
  if (slept) next_core_check_ = Clock::time_point();
}

void Poller::note_served(Clock::time_point begun, Clock::time_point now) {
  if (now - begun > kLongRequest) resting_until_ = now + std::min(now - begun, kLongestRest);
}

void Poller::leave_callers_core(const fuse_in_header& request, Clock::time_point now) {
  if (!in_burst_ || !has_core() || now < std::max(next_core_check_.load(), resting_until_.load()) ||
      !allows_a_look_at_caller(request))
    return;
  next_core_check_ = now + kCoreCheckedEvery;
  if (const auto core = core_of(request.pid); core == static_cast<uint64_t>(sched_getcpu()))
    leave_core(*core);
}

void Poller::check_power(Clock::time_point now) {
  if (!in_burst_ || now < next_power_check_.load()) return;
  next_power_check_ = now + kPowerCheckedEvery;
  on_battery_ = runs_on_battery("/sys/class/power_supply");
}

bool runs_on_battery(const std::string& supplies) {
  const auto folder = open_at(AT_FDCWD, supplies, O_PATH | O_DIRECTORY);
  if (!folder) return false;
  return std::ranges::any_of(
      list_names(folder->get()).value_or(std::vector<std::string>()), [&](const auto& name) {
        const auto says = [&](const char* key, std::string_view value) {
          return read_file(folder->get(), join(name, key), kKiB).value_or("").starts_with(value);
        };
        // A mouse has a battery too.
        return says("type", "Battery") && !says("scope", "Device") && says("status", "Discharging");
      });
}

}  // namespace augurfs
