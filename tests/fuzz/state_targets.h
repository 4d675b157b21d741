#pragma once

// The targets whose readers need a state folder.

#include <fmt/core.h>
#include <spdlog/spdlog.h>
#include <unistd.h>

#include <filesystem>
#include <stdexcept>

#include "base/checksum.h"
#include "base/codec.h"
#include "base/format.h"
#include "cache/hit_log.h"
#include "layout/cold/census.h"
#include "layout/cold/swap.h"
#include "layout/nursery.h"

namespace augurfs::testing {

inline void insist(bool holds, const char* what) {
  if (!holds) throw std::logic_error(what);
}

// A source that holds "dir/file", beside a state folder. Nothing is logged while it lives.
class FuzzedFolders {
 public:
  static constexpr std::string_view kUsersBytes = "the user's";

  FuzzedFolders() {
    std::string top = (access("/dev/shm", W_OK) == 0 ? "/dev/shm" : std::filesystem::temp_directory_path()) /
                      "augurfs-fuzz-XXXXXX";
    insist(mkdtemp(top.data()) != nullptr, "no folder can be made");
    top_ = top;
    std::filesystem::create_directories(top_ / "source/dir");
    std::filesystem::create_directories(top_ / "state/born");
    source_ = open_at(AT_FDCWD, top_ / "source", O_PATH).value();
    state_ = open_at(AT_FDCWD, top_ / "state", O_RDONLY).value();
    put("source/dir/file", kUsersBytes);
    spdlog::set_level(spdlog::level::off);
  }
  FuzzedFolders(const FuzzedFolders&) = delete;
  FuzzedFolders& operator=(const FuzzedFolders&) = delete;
  ~FuzzedFolders() {
    spdlog::set_level(spdlog::level::info);
    std::error_code ignored;
    std::filesystem::remove_all(top_, ignored);
  }

  [[nodiscard]] int source() const { return source_.get(); }
  [[nodiscard]] int state() const { return state_.get(); }

  void put(const std::string& path, std::string_view bytes) const {
    insist(replace_file(AT_FDCWD, top_ / path, bytes).has_value(), "a file cannot be written");
  }
  // How many files at or under the path hold just those bytes.
  [[nodiscard]] size_t copies(const std::string& path, std::string_view bytes) const {
    size_t count = 0;
    for (const auto& entry : std::filesystem::recursive_directory_iterator(top_ / path))
      count += entry.is_regular_file() && read_file(AT_FDCWD, entry.path(), kMiB) == bytes ? 1U : 0U;
    return count;
  }

 private:
  std::filesystem::path top_;
  Fd source_;
  Fd state_;
};

inline constexpr size_t kFuzzedTimesRecord = 32;

// The input is records without their checksums. Whatever is loaded can be changed and saved as a sound table.
inline void fuzz_times(std::string_view bytes) {
  const FuzzedFolders folders;
  Encoder out;
  out.raw(Format{"", "AUGURTIM", 1}.header());
  for (Decoder in(bytes); !in.rest().empty();) {
    const std::string_view record = in.raw(std::min(kFuzzedTimesRecord, in.rest().size()));
    out.raw(record);
    out.word32(hash32(record));
  }
  folders.put("state/times", out.bytes());
  ShownTimes times(folders.state(), 1);
  times.load();
  for (Decoder in(bytes); in.rest().size() >= kFuzzedTimesRecord; in.raw(16)) {
    Stat st{};
    st.st_dev = 1;
    st.st_mode = S_IFDIR;
    st.st_ino = in.word64();
    st.st_ctim = to_timespec(to_wall_time({static_cast<int64_t>(in.word64()) / 1'000'000'000, 0}));
    const Stat shown = times.shown(st);
    insist(std::min(shown.st_mtim.tv_nsec, shown.st_ctim.tv_nsec) >= 0, "a time is malformed");
    times.stamp(st, WallTime(1h));
  }
  insist(times.mend() && times.flush() && ShownTimes::verify(folders.state()), "the table stays damaged");
}

inline std::vector<std::string> times_seeds() {
  Encoder out;
  for (const uint64_t inode : {12U, 13U, 12U}) {
    for (const uint64_t word : {inode, inode * 1'000'000'000, inode * 7, inode * 9}) out.word64(word);
  }
  return {out.bytes()};
}

inline void fuzz_census(std::string_view bytes) {
  const FuzzedFolders folders;
  insist(Format{"", "AUGURCNT", 1}.save(folders.state(), Census::kFile, bytes).has_value(),
         "it cannot be saved");
  Census census(folders.state());
  census.load();
  census.add({1, 4096});
  insist(census.totals().files > 0 && census.totals().saved_bytes > 0 && census.save(),
         "a cold file is not counted");
}

inline std::vector<std::string> census_seeds() {
  Encoder out;
  out.number(300);
  out.number(uint64_t{1} << 40U);
  return {out.bytes()};
}

inline void fuzz_hits(std::string_view bytes) {
  const FuzzedFolders folders;
  insist(Format{"", "AUGURHIT", 1}.save(folders.state(), "hits", bytes).has_value(), "it cannot be saved");
  HitLog log = HitLog::load(folders.state());
  log.add(WallTime(1000h), 2, 1);
  log.erase_before(WallTime(1h));
  insist(log.save(folders.state()) && HitLog::load(folders.state()).samples().size() == log.samples().size(),
         "the hits are not read back");
}

inline std::vector<std::string> hits_seeds() {
  Encoder out;
  for (const uint64_t number : {2U, 1'700'000'000U, 40U, 30U, 1'700'000'010U, 9U, 0U}) out.number(number);
  return {out.bytes()};
}

// The input is a note, and also the part of another that follows the checksum. Neither costs the user a file.
inline void fuzz_swap_note(std::string_view bytes) {
  const FuzzedFolders folders;
  const std::string text(bytes.substr(0, bytes.find('\0')));
  std::ignore = symlinkat(text.c_str(), folders.state(), "swap-0123456789abcdef");
  std::ignore = symlinkat(fmt::format("AUGURSWP 1 {:x} {}", hash32(text), text).c_str(), folders.state(),
                          "swap-1123456789abcdef");
  insist(SwapNote::check_versions(folders.state()).has_value(), "damage passes for a newer version");
  ShownTimes times(folders.state(), 1);
  const Faults faults;
  insist(ColdSwap(folders.state(), folders.source(), times, faults).recover().has_value(),
         "the notes stop the recovery");
  insist(folders.copies("source/dir", FuzzedFolders::kUsersBytes) == 1, "a file is lost");
}

inline std::vector<std::string> swap_note_seeds() {
  return {"f 12 dir/file", "t 12 dir/a name", "e 0 dir/file", "r 7 file",
          fmt::format("AUGURSWP 1 {:x} f 12 dir/file", hash32("f 12 dir/file"))};
}

// The input is a slot without its checksum. The newborn ends up in the source or stays, and replaces nothing.
inline void fuzz_births(std::string_view bytes) {
  constexpr std::string_view kNewborn = "newborn";
  const FuzzedFolders folders;
  Encoder out;
  out.raw(std::string(1024, '\0'));
  out.raw(bytes);
  out.word64(hash64(bytes, hash64("0-1")));
  folders.put("state/births", out.bytes());
  folders.put("state/born/0-1", kNewborn);
  const Faults faults;
  const bool recovered = Nursery(folders.state(), folders.source(), faults).recover().has_value();
  insist(folders.copies("", kNewborn) == 1 && folders.copies(recovered ? "source" : "state", kNewborn) == 1,
         "the newborn is lost or doubled");
  insist(folders.copies("source/dir", FuzzedFolders::kUsersBytes) == 1, "a file is lost");
}

inline std::vector<std::string> births_seeds() {
  std::vector<std::string> seeds;
  for (const char* path : {"dir/new", "dir/file", "gone/new", "../new", "dir/.."}) {
    Encoder out;
    out.text(path);
    out.number(12);
    if (seeds.size() % 2 == 0) out.word64(0);
    seeds.push_back(out.bytes());
  }
  return seeds;
}

}  // namespace augurfs::testing
