#include "fs/compressor.h"

#include <cmath>

#include "base/deflate.h"
#include "base/file_copy.h"
#include "base/path.h"
#include "base/thread.h"
#include "fs/filesystem.h"
#include "fs/state_folder.h"
#include "layout/content.h"

namespace augurfs {
namespace {

constexpr uint64_t kDiskBlock = 4 * kKiB;
constexpr size_t kFilesInABatch = 256;

uint64_t bytes_on_disk(const Stat& st) { return static_cast<uint64_t>(st.st_blocks) * S_BLKSIZE; }

// A cold file has to save a block, and a tenth.
uint64_t most_bytes_for(const Stat& st) {
  const uint64_t taken = std::min(
      bytes_on_disk(st), (static_cast<uint64_t>(st.st_size) + kDiskBlock - 1) / kDiskBlock * kDiskBlock);
  return (taken - std::min(taken, std::max(kDiskBlock, taken / 10))) / kDiskBlock * kDiskBlock;
}

// Spares reading all of a film to find that it does not shrink.
Result<bool> samples_shrink(int fd, uint64_t size) {
  constexpr uint64_t kSamples = 16;
  std::string bytes(16 * kKiB, '\0');
  if (size < 4 * kSamples * bytes.size()) return true;
  uint64_t packed = 0;
  for (uint64_t i = 0; i < kSamples; ++i) {
    TRY(read_at(fd, bytes, size / kSamples * i));
    packed += Deflater(Effort::fastest).piece(bytes).size();
  }
  return ratio(packed, kSamples * bytes.size()) < 0.97;
}

const char* reason_in(const Error& error) {
  switch (error.code) {
    case EFBIG: return "incompressible";
    case EBUSY:
    case EAGAIN:
    case ESTALE:
    case ENOENT:
    case ENOTDIR:
    case ELOOP:
    case EINTR: return "in_use";
    case EACCES:
    case EPERM: return "not_permitted";
    case EEXIST:
    case ENAMETOOLONG: return "special";
    default: return "failed";
  }
}

}  // namespace

TreeWalk Compressor::walk() const {
  return {fs_.source.fd->get(), [this](const std::string& path) {
            return base_name(path) == kDefaultStateName ||
                   (fs_.source.hidden && fs_.source.hidden->path == path);
          }};
}

const char* Compressor::reason_to_leave(const Chosen& file, const Task& task, const LastUses& uses) {
  const Stat& st = file.st;
  const FileVersion version = FileVersion::of(st);
  if (most_bytes_for(st) == 0) return "tiny";
  if (fs_.exclusions.covers(file.path)) return "excluded";
  if (st.st_nlink > 1) return "hard_linked";
  // Writing to a file takes its privileges away.
  const std::string_view name = base_name(file.path);
  if ((st.st_mode & (S_ISUID | S_ISGID)) != 0 || looks_cold(name) || SwapNote::is_aside(name) ||
      st.st_dev != fs_.source.root.st_dev)
    return "special";
  const auto cached = fs_.cache.holding(InodeKey::of(st), version);
  const HotEntryPtr hot = fs_.hot.find(st);
  if ((hot && !hot->pieces.empty()) || (cached && cached->pinned)) return "hot";

  // Each doubling of its uses makes a file wait that long again.
  const auto use = uses.find(file_id(file.path));
  const LastUse last = use == uses.end() ? LastUse{{}, 0} : use->second;
  const std::chrono::duration<double> unused =
      wall_now() - std::max({last.time, to_wall_time(st.st_atim), version.mtime});
  if (!version.settled() || (task.older_than > 0s && unused < task.older_than * std::log2(2 + last.heat)))
    return "recent";

  const Lock lock(mutex_);
  const FileVersion* tried = incompressible_.find(file_id(file.path));
  return tried != nullptr && *tried == version ? "incompressible" : nullptr;
}

Result<Census::Totals> Compressor::compress_file(const Chosen& file, const Task& task) {
  if (task.pace.interrupted()) return fail(EINTR);
  const auto size = static_cast<uint64_t>(file.st.st_size);
  {
    const Content content = TRY(Content::open(fs_.source.fd->get(), file.path));
    if (FileVersion::of(content.st()) != FileVersion::of(file.st)) return fail(EBUSY);
    TRY(take_sole_use(content.fd()));
    TRY(end_sole_use(content.fd()));
    if (std::ranges::count(TRY(xattr_names(proc_path(content.fd()))), "security.capability") > 0)
      return fail(EPERM);
    if (!TRY(samples_shrink(content.fd(), size))) return fail(EFBIG);
    if (task.dry_run) {
      const uint64_t length = TRY(write_cold(content.fd(), {std::string(base_name(file.path)), size},
                                             {-1, most_bytes_for(file.st), task.pace.interrupted}));
      return Census::Totals{1, static_cast<int64_t>(bytes_on_disk(file.st) -
                                                    (length + kDiskBlock - 1) / kDiskBlock * kDiskBlock)};
    }
  }
  return fs_.cold.freeze(file.path, file.st, most_bytes_for(file.st), task.pace.interrupted);
}

void Compressor::compress_batch(std::vector<Chosen>& batch, const Task& task, Outcome& outcome) {
  std::vector<Result<Census::Totals>> results(batch.size());
  in_parallel("augur-cold", task.pace.threads, batch.size(),
              [&](size_t i) { results[i] = compress_file(batch[i], task); });
  for (size_t i = 0; i < batch.size(); ++i) {
    if (results[i]) {
      ++outcome.files;
      outcome.bytes += bytes_on_disk(batch[i].st);
      outcome.saved_bytes += static_cast<uint64_t>(std::max<int64_t>(0, results[i]->saved_bytes));
      continue;
    }
    const std::string reason = reason_in(results[i].error());
    ++outcome.left[reason];
    if (reason == "failed" && !outcome.failure)
      outcome.failure = explain(results[i].error(), "cannot compress " + batch[i].path).value();
    const Lock lock(mutex_);
    if (results[i].error().code == EFBIG)
      incompressible_.touch(file_id(batch[i].path)) = FileVersion::of(batch[i].st);
  }
  batch.clear();
}

Result<Compressor::Outcome> Compressor::compress(const Task& task) {
  if (fs_.source.shared)
    return fail(EPERM,
                "a shared source is never compressed, since nothing tells whether another machine has a file "
                "open; compress it where it is stored");
  LastUses uses;
  for (const Usage& use : task.older_than > 0s ? uses_() : std::vector<Usage>()) {
    if (use.read) uses[file_id(use.path)] = {use.place.burst_began(), use.heat};
  }

  Outcome outcome;
  std::vector<Chosen> batch;
  Census::Totals all;
  TRY(for_each_file(walk(), task.path, [&](const std::string& path, const Stored& stored) -> Status {
    if (task.pace.interrupted()) return fail(EINTR);
    ++examined_;
    all += Census::Totals::of(stored);
    Chosen file{path, stored.st};
    if (const char* reason = stored.cold ? "cold" : reason_to_leave(file, task, uses)) {
      ++outcome.left[reason];
    } else {
      batch.push_back(std::move(file));
    }
    if (batch.size() >= kFilesInABatch) compress_batch(batch, task, outcome);
    return {};
  }));
  compress_batch(batch, task, outcome);
  if (task.pace.interrupted()) return fail(EINTR);
  if (task.dry_run) return outcome;
  if (task.path.empty())
    fs_.cold.census.set(all +=
                        {static_cast<int64_t>(outcome.files), static_cast<int64_t>(outcome.saved_bytes)});
  return outcome;
}

Status Compressor::for_each_cold(const std::string& path, const std::function<bool()>& interrupted,
                                 const FileVisitor& visit,
                                 const std::function<void(const std::string&)>& unreadable) {
  TreeWalk all = walk();
  all.unreadable = unreadable;
  return for_each_file(all, path, [&](const std::string& file, const Stored& stored) -> Status {
    if (interrupted()) return fail(EINTR);
    ++examined_;
    return stored.cold || looks_cold(stored.name) || SwapNote::is_aside(stored.name) ? visit(file, stored)
                                                                                     : Status();
  });
}

Status Compressor::recount(const std::function<bool()>& interrupted) {
  Census::Totals all;
  TRY(for_each_cold("", interrupted, [&](const std::string& /*path*/, const Stored& stored) {
    all += Census::Totals::of(stored);
    return Status();
  }));
  fs_.cold.census.set(all);
  return {};
}

}  // namespace augurfs
