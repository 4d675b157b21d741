#include "layout/sweeper.h"

#include <map>

#include "base/directory.h"
#include "base/path.h"
#include "base/thread.h"
#include "layout/content.h"

namespace augurfs {
namespace {

// A sweep costs about as much as this many files read one by one.
constexpr size_t kWorthSweeping = 16;
constexpr size_t kThreads = 32;
constexpr size_t kMostInterests = 256;
// Of a larger directory only the blocks that hold the wanted names are read.
constexpr uint64_t kLargestReadWhole = 64 * kKiB;
constexpr auto kLongestJoin = 1500ms;
constexpr auto kInterestLasts = 10s;
constexpr auto kSweepLasts = 60s;
constexpr auto kSweepLastsAfterWait = 2s;

struct Directory {
  HotEntryPtr entry;
  bool has_members = false;
};

// The group's directories and those that lead to its members, by depth.
std::vector<std::map<std::string_view, Directory>> levels_of(const HotGroup& group, const HotRegion& region) {
  std::vector<std::map<std::string_view, Directory>> levels;
  const auto add = [&](std::string_view path) -> Directory& {
    const size_t depth = path.empty() ? 0 : 1 + static_cast<size_t>(std::ranges::count(path, '/'));
    if (depth >= levels.size()) levels.resize(depth + 1);
    const auto [place, added] = levels[depth].try_emplace(path);
    if (const auto member = added ? region.member(file_id(path)) : std::nullopt)
      place->second.entry = member->entry;
    return place->second;
  };
  for (const HotEntryPtr& entry : group) {
    if (entry->kind == HotEntry::Kind::directory) add(entry->path);
    for (std::string_view path = entry->path; !path.empty();) {
      path = parent_of(path);
      if (std::exchange(add(path).has_members, true)) break;
    }
  }
  return levels;
}

}  // namespace

Sweeper::~Sweeper() {
  std::jthread thread;
  const Lock lock(mutex_);
  stopping_ = true;
  thread = std::move(thread_);
  changed_.notify_all();
}

void Sweeper::expect(FileId file, ProcessId process, bool has_waited) {
  const auto member = region_.member(file);
  if (!member) return;
  const Clock::time_point now = Clock::now();
  const Lock lock(mutex_);
  if (!interests_.contains(member->group)) {
    // A group that only we hold belongs to an earlier layout.
    const bool crowded = interests_.size() >= kMostInterests;
    absl::erase_if(interests_, [&](const auto& each) {
      return !each.second.pending && (crowded || each.first.use_count() == 1);
    });
  }
  Interest& interest = interests_[member->group];
  if (now - std::exchange(interest.counted, now) > kInterestLasts) interest.expected = 0;
  // A process that has had to wait shows that the kernel's caches may have lost what the last sweep brought.
  const auto lasts = has_waited && process != interest.swept_for ? kSweepLastsAfterWait : kSweepLasts;
  if (interest.pending || (interest.swept && now - *interest.swept < lasts)) return;
  if (++interest.expected < std::min(kWorthSweeping, std::max<size_t>(4, member->group->size() / 2))) return;

  if (!thread_.joinable()) {
    auto thread = start_thread("augur-sweep", [this] { run(); });
    if (!thread) return;
    thread_ = std::move(*thread);
  }
  interest = {0, now, true, process, {}};
  queue_.push_back(member->group);
  busy_ = true;
  changed_.notify_all();
}

void Sweeper::join(FileId file) {
  const auto member = busy_ ? region_.member(file) : std::nullopt;
  if (!member) return;
  const Clock::time_point deadline = Clock::now() + kLongestJoin;
  const Lock lock(mutex_);
  for (Clock::time_point now = Clock::now(); now < deadline && !stopping_; now = Clock::now()) {
    const auto interest = interests_.find(member->group);
    if (interest == interests_.end() || !interest->second.pending) return;
    changed_.wait_for(mutex_, deadline - now);
  }
}

bool Sweeper::in_bulk(FileId file) {
  const auto member = region_.member(file);
  if (!member) return false;
  const Lock lock(mutex_);
  const auto interest = interests_.find(member->group);
  if (interest == interests_.end()) return false;
  const std::optional<Clock::time_point>& swept = interest->second.swept;
  return interest->second.pending || (swept && Clock::now() - *swept < kSweepLasts);
}

void Sweeper::run() {
  stop_preempting();
  for (Group group;;) {
    {
      const Lock lock(mutex_);
      if (group) {
        interests_[group].pending = false;
        interests_[group].swept = Clock::now();
        changed_.notify_all();
      }
      busy_ = !queue_.empty();
      while (queue_.empty() && !stopping_) changed_.wait(mutex_);
      if (stopping_) return;
      group = std::move(queue_.front());
      queue_.pop_front();
    }
    std::ignore = guarded([&] {
      sweep(*group);
      return Status();
    });
  }
}

void Sweeper::sweep(const HotGroup& group) {
  const auto in_order = [&](std::vector<HotEntryPtr>& entries, uint64_t HotEntry::* place,
                            const auto& visit) {
    std::ranges::sort(entries, {}, [&](const HotEntryPtr& entry) { return (*entry).*place; });
    in_parallel("augur-sweep", kThreads, entries.size(), [&](size_t i) {
      if (!stopping_) visit(entries[i]);
    });
  };
  const auto check_inode = [&](const HotEntryPtr& entry) {
    const auto st = stat_as_plain(source_, entry->path);
    const bool changed = st ? !entry->matches(*st) : leads_nowhere(st.error());
    if (changed && !entry->pieces.empty()) region_.discard(entry);
  };
  const auto read_blocks = [&](const HotEntryPtr& entry) {
    const auto fd = open_directory_quietly(source_, entry->path);
    if (fd) std::ignore = for_each_entry(fd->get(), [](const dirent64& /*entry*/) { return true; });
  };

  // A directory's inode cannot be found before its parent's blocks are in, nor its blocks before its inode.
  for (const auto& level : levels_of(group, region_)) {
    std::vector<HotEntryPtr> all;
    std::vector<HotEntryPtr> to_read;
    for (const auto& [path, directory] : level) {
      if (!directory.entry) continue;
      all.push_back(directory.entry);
      const bool needed = directory.has_members || !directory.entry->listing;
      if (needed && directory.entry->version.size <= kLargestReadWhole) to_read.push_back(directory.entry);
    }
    in_order(all, &HotEntry::inode, check_inode);
    in_order(to_read, &HotEntry::disk_position, read_blocks);
  }
  HotGroup files = group;
  std::erase_if(files, [](const HotEntryPtr& entry) { return entry->kind == HotEntry::Kind::directory; });
  in_order(files, &HotEntry::inode, check_inode);
}

}  // namespace augurfs
