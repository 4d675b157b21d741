#include "trace/replay/snapshot.h"

#include <unistd.h>

#include "trace/replay/filler.h"

namespace augurfs::replay {
namespace {

constexpr uint64_t kDiskBlock = 4 * kKiB;
constexpr uint64_t kInodeBytes = 256;

class SnapshotBuilder {
 public:
  SnapshotBuilder(const Confinement& directory, std::atomic<uint64_t>& written)
      : directory_(directory), written_(written) {}

  Status make(const SnapshotEntry& entry) {
    const auto [parent, name] = TRY(directory_.entry(entry.path));
    if (S_ISLNK(entry.type)) {
      const std::string target = inward_target(entry.target, TRY(directory_.depth_of(parent)));
      return check(symlinkat(target.c_str(), parent.get(), name.c_str()));
    }
    if (S_ISDIR(entry.type)) {
      const Status made = check(mkdirat(parent.get(), name.c_str(), S_IRWXU));
      // A trace may look into lost+found, which an empty filesystem has.
      if (!made) return made.error().code == EEXIST ? Status() : made;
      const Fd made_directory = TRY(directory_.open(entry.path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW));
      return check(fchmod(made_directory.get(), harmless(entry.permissions)));
    }
    if (!entry.target.empty()) {
      const Confinement::Entry first = TRY(directory_.entry(entry.target));
      return check(linkat(first.directory.get(), first.name.c_str(), parent.get(), name.c_str(), 0));
    }
    const Fd file = TRY(open_at(parent.get(), name, O_WRONLY | O_CREAT | O_EXCL, S_IRUSR | S_IWUSR));
    TRY(check(fchmod(file.get(), harmless(entry.permissions))));
    return entry.opened ? fill(file.get(), entry)
                        : check(ftruncate(file.get(), static_cast<off_t>(entry.size)));
  }

 private:
  Status fill(int file, const SnapshotEntry& entry) {
    for (uint64_t offset = 0; offset < entry.size; offset += buffer_.size()) {
      buffer_.resize(std::min(kMiB, entry.size - offset));
      filler_.fill(entry.path, offset, buffer_);
      TRY(write_all(file, buffer_));
      written_ += buffer_.size();
    }
    return {};
  }

  const Confinement& directory_;
  std::atomic<uint64_t>& written_;
  const Filler filler_;
  std::string buffer_;
};

}  // namespace

SnapshotTotals totals_of(const std::vector<SnapshotEntry>& entries) {
  SnapshotTotals totals;
  const auto add = [](uint64_t& sum, uint64_t bytes) {
    sum = std::min(sum + bytes, Operation::kLargestSize);
  };
  for (const SnapshotEntry& entry : entries) {
    add(totals.needed_bytes, kInodeBytes);
    if (S_ISDIR(entry.type)) {
      ++totals.directories;
      add(totals.needed_bytes, kDiskBlock);
    } else if (!entry.target.empty()) {
      ++(S_ISLNK(entry.type) ? totals.symbolic_links : totals.hard_links);
    } else {
      ++totals.files;
      if (!entry.opened && entry.size > 0) ++totals.sparse_files;
      add(totals.apparent_bytes, entry.size);
      if (entry.opened) add(totals.needed_bytes, (entry.size + kDiskBlock - 1) / kDiskBlock * kDiskBlock);
    }
  }
  return totals;
}

Status build_snapshot(const std::vector<SnapshotEntry>& entries, const Confinement& directory, Gaps& gaps,
                      std::atomic<uint64_t>& written_bytes) {
  SnapshotBuilder builder(directory, written_bytes);
  for (const SnapshotEntry& entry : entries) {
    const Status made = builder.make(entry);
    if (made) continue;
    const int code = made.error().code;
    if (code == ENOSPC || code == EDQUOT || code == EROFS || code == EACCES || code == EIO ||
        code == ENOTCONN)
      return explain(made.error(), "cannot make " + entry.path,
                     "give an empty directory that you can write to, with room");
    add_gap(gaps, "a way to make it here: " + made.error().text(), entry.path);
  }
  return {};
}

}  // namespace augurfs::replay
