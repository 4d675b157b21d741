#include "cache/memory.h"

#include <linux/capability.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>

#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"

namespace augurfs {
namespace {

// The share of the last ten seconds, in percent, in which some task stalled for memory.
constexpr uint64_t kMostStall = 20;

// The names that the two versions of control groups use.
struct Hierarchy {
  std::string_view marker;
  std::string_view mount;
  std::string_view limit;
  std::string_view usage;
  std::string_view stat_prefix;
};

constexpr auto kHierarchies = std::to_array<Hierarchy>({
    {"0::", "/sys/fs/cgroup", "memory.max", "memory.current", ""},
    {":memory:", "/sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"},
});

void include(MemoryGauge::Reading& reading, uint64_t total, uint64_t available) {
  reading.total = reading.total == 0 ? total : std::min(reading.total, total);
  reading.scarce = reading.scarce || available < std::min(total / 10, 1024 * kMiB);
}

}  // namespace

std::string MemoryGauge::text_of(const std::string& path) const {
  return read_file(AT_FDCWD, root_ + path, kMiB).value_or("");
}

MemoryGauge::Reading MemoryGauge::read() const {
  Reading reading;
  const std::string system = text_of("/proc/meminfo");
  include(reading, number_after(system, "MemTotal:") * kKiB, number_after(system, "MemAvailable:") * kKiB);
  if (number_after(text_of("/proc/pressure/memory"), "some avg10=") >= kMostStall) reading.scarce = true;

  const std::string groups = text_of("/proc/self/cgroup");
  for (const std::string_view line : split(groups, '\n')) {
    for (const Hierarchy& names : kHierarchies) {
      const size_t marker = line.find(names.marker);
      if (marker == std::string_view::npos) continue;
      for (std::string_view group = line.substr(marker + names.marker.size());; group = parent_of(group)) {
        const auto file = [&](std::string_view name) {
          return text_of(join(std::string(names.mount).append(group), name));
        };
        const uint64_t limit = number_after(file(names.limit), "", UINT64_MAX);
        if (limit < reading.total) {
          const std::string stat = file("memory.stat");
          const std::string prefix(names.stat_prefix);
          const uint64_t spare = limit + number_after(stat, prefix + "inactive_file ") +
                                 number_after(stat, prefix + "active_file ");
          include(reading, limit, spare - std::min(spare, number_after(file(names.usage), "")));
        }
        if (group.size() <= 1) break;
      }
    }
  }
  return reading;
}

Bytes default_cache_size() { return {std::min(MemoryGauge().read().total / 20, 512 * kMiB)}; }

std::optional<std::string> lock_shortfall(Bytes cache_size) {
  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
  std::array<__user_cap_data_struct, 2> sets{};
  if (syscall(SYS_capget, &header, sets.data()) == 0 &&
      (sets[0].effective & CAP_TO_MASK(CAP_IPC_LOCK)) != 0) {
    return std::nullopt;
  }
  rlimit limit{};
  if (getrlimit(RLIMIT_MEMLOCK, &limit) != 0 || limit.rlim_max >= cache_size.count) return std::nullopt;
  return "only " + format_size(limit.rlim_max) + " of the " + format_size(cache_size.count) +
         " cache can be locked, and the rest may be swapped out; raise the lock limit (ulimit -l)";
}

}  // namespace augurfs
