#pragma once

#include <unistd.h>

#include <algorithm>
#include <cstdint>

#include "base/fd.h"
#include "base/units.h"

namespace augurfs {

// Saturates at about 290 years either side of 1970.
inline WallTime to_wall_time(const timespec& time) {
  constexpr int64_t kMostSeconds = 9'000'000'000;
  return WallTime(std::chrono::seconds(std::clamp<int64_t>(time.tv_sec, -kMostSeconds, kMostSeconds)) +
                  std::chrono::nanoseconds(time.tv_nsec));
}

inline timespec to_timespec(WallTime time) {
  const auto seconds = std::chrono::floor<std::chrono::seconds>(time);
  return {seconds.time_since_epoch().count(), (time - seconds).count()};
}

// Whether reading the file now would update its access time, by the rule of "relatime".
inline bool relatime_is_due(const Stat& st) {
  const WallTime atime = to_wall_time(st.st_atim);
  return atime <= to_wall_time(st.st_mtim) || atime <= to_wall_time(st.st_ctim) || atime <= wall_now() - 24h;
}

// Which file.
struct InodeKey {
  uint64_t device = 0;
  uint64_t inode = 0;

  static InodeKey of(const Stat& st) { return {st.st_dev, st.st_ino}; }
  auto operator<=>(const InodeKey&) const = default;

  template <typename Hash>
  friend Hash AbslHashValue(Hash hash, const InodeKey& key) {
    return Hash::combine(std::move(hash), key.device, key.inode);
  }
};

// Which state of a file.
struct FileVersion {
  static constexpr auto kSettlingTime = 30ms;

  uint64_t size = 0;
  WallTime mtime;
  WallTime ctime;

  static FileVersion of(const Stat& st) {
    return {static_cast<uint64_t>(st.st_size), to_wall_time(st.st_mtim), to_wall_time(st.st_ctim)};
  }
  bool operator==(const FileVersion&) const = default;

  // Until this moment another change could leave the same times, so no copy of this version may be trusted.
  // Linux stamps files from a clock that ticks every 10 ms at worst; whole seconds point to a filesystem
  // that stores no more, and FAT stores even ones only.
  [[nodiscard]] WallTime settles_at() const { return ctime + settling_time(); }
  [[nodiscard]] Clock::duration settling_time() const {
    const bool coarse = ctime.time_since_epoch() % 1s == 0s;
    return kSettlingTime + (coarse ? 2s : 0s);
  }
  [[nodiscard]] bool settled() const { return wall_now() > settles_at(); }

  // The same, and waits for a write that is still going on: it stamps the file when it begins. Seeking for
  // data takes the lock that a writer holds, and at the end of the file does nothing else.
  [[nodiscard]] bool await_settled(int fd) const {
    if (!settled()) return false;
    if (wall_now() - ctime < 10min) lseek(fd, static_cast<off_t>(size), SEEK_DATA);
    return true;
  }
};

}  // namespace augurfs
