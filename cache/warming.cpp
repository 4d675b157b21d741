#include "cache/warming.h"

#include "base/thread.h"

namespace augurfs {
namespace {

constexpr size_t kLoadingThreads = 16;

uint64_t in_pages(uint64_t bytes) {
  return (bytes + PagePool::kPageBytes - 1) / PagePool::kPageBytes * PagePool::kPageBytes;
}

}  // namespace

Result<Warmed> warm_tree(const TreeWalk& walk, const std::string& path, const Fetcher& fetcher,
                         const FileCache& cache, bool pin) {
  std::vector<std::string> files;
  uint64_t needed = cache.counts().pinned_bytes;
  TRY(for_each_file(walk, path, [&](const std::string& file, const Stored& stored) -> Status {
    const Stat st = as_plain(stored.st, stored.cold);
    const auto held = cache.holding(InodeKey::of(st), FileVersion::of(st));
    if (!held || !held->pinned) needed += in_pages(static_cast<uint64_t>(st.st_size));
    if (needed > cache.limit().count)
      return fail(ENOSPC, "it does not fit in the cache; evict pinned files or raise --cache-size");
    if (st.st_size > 0) files.push_back(file);
    return {};
  }));

  std::vector<Result<uint64_t>> outcomes(files.size());
  in_parallel("augur-warm", kLoadingThreads, files.size(),
              [&](size_t i) { outcomes[i] = fetcher.warm(files[i], pin); });

  Warmed warmed;
  for (size_t i = 0; i < files.size(); ++i) {
    if (!outcomes[i] && files[i] == path) return Failure(outcomes[i].error());
    ++(outcomes[i] ? warmed.files : warmed.skipped);
    warmed.bytes += outcomes[i].value_or(0);
  }
  return warmed;
}

}  // namespace augurfs
