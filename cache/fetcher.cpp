#include "cache/fetcher.h"

#include <sys/mman.h>
#include <sys/uio.h>

#include <thread>

#include "base/directory.h"
#include "base/path.h"
#include "base/scatter.h"

namespace augurfs {
namespace {

constexpr size_t kMostListedEntries = 20'000;

// The whole file if it is small; or else its used ranges, up to a quarter of the cache.
std::vector<Range> choose_ranges(const Fetch& fetch, uint64_t size, Bytes cache) {
  std::vector<Range> ranges;
  uint64_t allowance = cache.count / 4;
  for (const Range& range : parts_worth_holding(size, fetch.ranges, std::min(kLargestWholeFile, allowance))) {
    ranges.push_back({range.offset, std::min(range.length, allowance)});
    allowance -= ranges.back().length;
    if (allowance == 0) break;
  }
  return ranges;
}

// Copying so much would take longer than the reader does, and hold the bytes once more.
bool is_long_and_in_page_cache(const Content& content, const Range& range) {
  constexpr uint64_t kLong = 4 * kMiB;
  // To others than its owner the kernel says that all of a file is there.
  if (range.length < kLong || content.is_cold() || (geteuid() != 0 && geteuid() != content.st().st_uid))
    return false;
  const auto page = static_cast<uint64_t>(getpagesize());
  void* const mapping = mmap(nullptr, range.length, PROT_READ, MAP_SHARED, content.fd(),
                             static_cast<off_t>(range.offset / page * page));
  if (mapping == MAP_FAILED) return false;
  std::vector<unsigned char> pages(range.length / page);
  const bool told = mincore(mapping, pages.size() * page, pages.data()) == 0;
  munmap(mapping, range.length);
  const auto missing = std::ranges::count_if(pages, [](unsigned char state) { return (state & 1U) == 0; });
  return told && static_cast<size_t>(missing) < pages.size() / 8;
}

Status read_source(int fd, std::span<const iovec> memory, uint64_t offset) {
  const auto length = static_cast<ssize_t>(length_of(memory));
  const auto count = static_cast<int>(memory.size());
  const auto at = static_cast<off_t>(offset);
  posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);  // No readahead past what was asked for.
  if (preadv2(fd, memory.data(), count, at, RWF_NOWAIT) == length) return {};
  const ssize_t got = TEMP_FAILURE_RETRY(preadv(fd, memory.data(), count, at));
  TRY(check(got));
  // These pages were read for us alone, and we have our own copy.
  posix_fadvise(fd, at, length, POSIX_FADV_DONTNEED);
  return got == length ? Status() : fail(ESTALE);
}

}  // namespace

Status Fetcher::load(const Content& content, const FileCache::Load& load, bool in_bulk) const {
  const HotEntryPtr copy = hot_.find(content.st());
  return cache_.load(load, [&](std::span<const iovec> memory, uint64_t offset) -> Result<FileCache::Origin> {
    if (copy && hot_.read(copy, memory, offset, in_bulk)) return FileCache::Origin::hot_region;
    if (content.is_cold()) {
      scatter(TRY(content.read({offset, length_of(memory)})), memory, 0);
    } else {
      TRY(read_source(content.fd(), memory, offset));
    }
    TRY(content.check_unchanged());
    return FileCache::Origin::source;
  });
}

Result<std::optional<InodeKey>> Fetcher::fetch(const Fetch& fetch, ProcessId owner,
                                               FileCache::Reason reason) const {
  if (need_of(fetch.file) == Need::name && !fetches_names_) return std::nullopt;
  sweeper_.join(fetch.file);
  if (need_of(fetch.file) == Need::name && is_remote()) {
    // Looking for a cold file too would take another trip to the server.
    clock_.note(TRY(stat_beneath(source_, fetch.path)));
    return std::nullopt;
  }
  if (need_of(fetch.file) == Need::name) {
    const auto parent = hot_.member(file_id(parent_of(fetch.path)))
                            ? stat_beneath(source_, std::string(parent_of(fetch.path)))
                            : fail(ENODATA);
    if (!parent || !hot_.lacks(*parent, base_name(fetch.path))) TRY(find_stored_beneath(source_, fetch.path));
    return std::nullopt;
  }
  if (need_of(fetch.file) == Need::listing) {
    const Fd directory = TRY(open_directory_quietly(source_, fetch.path));
    if (const HotEntryPtr held = hot_.find(TRY(stat_of(directory.get()))); held && held->listing)
      return std::nullopt;
    size_t entries = 0;
    TRY(for_each_entry(directory.get(), [&](const dirent64&) { return ++entries < kMostListedEntries; }));
    return std::nullopt;
  }

  const Content content = TRY(Content::open(source_, fetch.path));
  const Stat& st = content.st();
  const FileVersion version = FileVersion::of(st);
  // An empty file may be one that is just being written, and must not pass for done.
  if (version.size == 0 || !clock_.settled(st) || !version.await_settled(content.fd())) return fail(EAGAIN);
  std::vector<Range> ranges = choose_ranges(fetch, version.size, cache_.limit());
  if (!is_remote())
    std::erase_if(ranges, [&](const Range& range) { return is_long_and_in_page_cache(content, range); });
  if (ranges.empty()) return fail(EAGAIN);
  TRY(load(content, {InodeKey::of(st), version, ranges, owner, reason}, sweeper_.in_bulk(fetch.file)));
  return InodeKey::of(st);
}

Result<uint64_t> Fetcher::warm(const std::string& path, bool pin) const {
  const Content content = TRY(Content::open(source_, path));
  const Stat& st = content.st();
  const FileVersion version = FileVersion::of(st);
  if (!clock_.covers(st))
    return fail(EXDEV, "it lies in a filesystem that is nested in a shared source; mount that one by itself");
  if (!clock_.settled(st)) {
    std::this_thread::sleep_for(
        std::clamp<Clock::duration>(version.settles_at() - wall_now(), version.settling_time(), 3s) + 1ms);
  }
  if (!clock_.settled(st) || !version.await_settled(content.fd()))
    return fail(EAGAIN, "its change time lies in the future");

  const Range whole{0, version.size};
  const Status loaded = load(
      content,
      {InodeKey::of(st), version, {&whole, 1}, {}, pin ? FileCache::Reason::pin : FileCache::Reason::request},
      false);
  if (loaded) return version.size;
  if (loaded.error().code == ENOSPC)
    return fail(ENOSPC, "the cache is full; evict pinned files or raise --cache-size");
  if (loaded.error().code == ESTALE) return fail(ESTALE, "it changed while it was being read; try again");
  return Failure(loaded.error());
}

}  // namespace augurfs
