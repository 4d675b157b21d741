#include "cache/by_hand.h"

#include "base/thread.h"
#include "layout/walk.h"

namespace augurfs {
namespace {

constexpr size_t kLoadingThreads = 16;

uint64_t in_pages(uint64_t bytes) {
  return (bytes + PagePool::kPageBytes - 1) / PagePool::kPageBytes * PagePool::kPageBytes;
}

}  // namespace

Status for_each_file(const TreeWalk& walk, const std::string& path, const FileVisitor& visit) {
  const Stored top = TRY(find_stored_beneath(walk.source, path));
  if (S_ISREG(top.st.st_mode)) return visit(path, top);
  if (!S_ISDIR(top.st.st_mode)) return fail(EINVAL, "it is neither a regular file nor a directory");

  for (Walk tree(walk.source, path); tree.next();) {
    const auto names = tree.names();
    if (!names && !leads_nowhere(names.error()) && walk.unreadable) walk.unreadable(tree.path());
    for (const std::string& name : names.value_or(std::vector<std::string>())) {
      const auto entry = tree.entry(name);
      if (!entry || walk.skips(entry->path)) continue;
      if (S_ISREG(entry->stored.st.st_mode)) TRY(visit(entry->path, entry->stored));
      if (S_ISDIR(entry->stored.st.st_mode)) tree.enter_first(entry->path);
    }
  }
  return {};
}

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
