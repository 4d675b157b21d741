#include "predict/able/observer.h"

#include "base/path.h"

namespace augurfs::able {
namespace {

constexpr auto kFollowedFor = 1h;
constexpr size_t kMostFollowedFiles = 32768;
constexpr size_t kLeastBirthsBetweenBurials = 1024;
constexpr size_t kLongestFollowedPath = 1024;
constexpr size_t kMostNamesFollowed = 4;
constexpr size_t kMostHandles = 256;
constexpr auto kSoon = 1min;
constexpr uint32_t kUsesOfAHotDirectory = 16;

bool only_reads(Access access) { return access == Access::read || access == Access::execute; }

// Smaller files come whole with the first read, whatever the program wants of them.
SamplePtr sample_of_reading(const Event& close) {
  if (!only_reads(close.access) || close.size <= kSmallSize || (close.flags & OpenFlag::kCached) != 0)
    return nullptr;
  auto sample = std::make_shared<Sample>(Birth{close.path, close.exe, close.uid, close.gid});
  sample->label(Property::read_whole, close.bytes_read >= close.size);
  return sample;
}

}  // namespace

SamplePtr Observer::observe(const Event& event) {
  while (!by_age_.empty() &&
         (by_age_.size() >= kMostFollowedFiles || event.time - by_age_.front()->born > kFollowedFor))
    stop_following_oldest();
  if (event.path.size() > kLongestFollowedPath || event.target.size() > kLongestFollowedPath) return nullptr;

  switch (event.op) {
    case Op::create:
    case Op::mkdir: return begin(event);
    case Op::close: note_close(event); return sample_of_reading(event);
    case Op::open:
      past_.note_open(event);
      note_use_of(parent_of(event.path));
      if (const LifePtr life = find(event.path)) note_open(event, life, false);
      break;
    case Op::list: note_use_of(event.path); break;
    case Op::unlink:
    case Op::rmdir:
      note_use_of(parent_of(event.path));
      remove(event.path, event.time);
      break;
    case Op::rename:
    case Op::exchange: note_rename(event); break;
    case Op::link:
      if (const LifePtr life = find(event.path)) add_name(life, event.target, event.time);
      break;
    case Op::lookup:
    case Op::truncate:
      if (const LifePtr life = event.size > 0 ? find(event.path) : nullptr) {
        life->size = std::max(life->size, event.size);
        relabel(*life);
      }
      break;
    default: break;
  }
  return nullptr;
}

SamplePtr Observer::begin(const Event& event) {
  if (++births_since_burial_ > std::max(kLeastBirthsBetweenBurials, by_age_.size() / 2)) bury_dead();
  const auto life = std::make_shared<Life>(
      Life{std::make_shared<Sample>(past_.birth_of(event)), event.time, event.op == Op::mkdir});
  life->sample->ripe = event.time + kRipening;
  add_name(life, event.path, event.time);
  by_age_.push_back(life);
  if (!life->is_directory) note_open(event, life, true);
  relabel(*life);
  return life->sample;
}

void Observer::note_open(const Event& event, const LifePtr& life, bool is_creator) {
  std::vector<Handle>& handles = handles_.touch(event.pid);
  if (handles.size() >= kMostHandles) handles.erase(handles.begin());
  handles.push_back({life, event.path, event.access, is_creator});
  life->size = std::max(life->size, event.size);
  if (is_creator) return;
  life->readers += only_reads(event.access) ? 1U : 0U;
  life->opened_soon = life->opened_soon || event.time - life->born <= kSoon;
  relabel(*life);
}

// A close is reported late: its file may be gone by then, and another may have the name.
void Observer::note_close(const Event& event) {
  std::vector<Handle>* handles = handles_.find(event.pid);
  if (handles == nullptr) return;
  const auto closes = [&](const Handle& handle) {
    return handle.access == event.access &&
           (handle.opened_as == event.path || std::ranges::count(handle.life->names, event.path) > 0);
  };
  auto found = std::ranges::find_if(*handles, closes);
  // It may have been renamed again between the close and its report.
  if (found == handles->end() && !only_reads(event.access))
    found = std::ranges::find_if(*handles, [&](const Handle& handle) {
      return handle.is_creator && handle.life->names.empty() && handle.life->renamed;
    });
  if (found == handles->end()) return;
  const Handle handle = std::move(*found);
  handles->erase(found);
  if (handles->empty()) handles_.erase(event.pid);

  Life& life = *handle.life;
  life.size = std::max(life.size, event.size);
  life.closed = life.closed || handle.is_creator;
  if (event.bytes_written > 0) (handle.is_creator ? life.written : life.rewritten) = true;
  if (!handle.is_creator && only_reads(handle.access)) --life.readers;
  const bool unseen_reads =
      (event.flags & OpenFlag::kCached) != 0 && handle.access != Access::write && event.size > 0;
  life.read = life.read || event.bytes_read > 0 || unseen_reads;
  relabel(life);
}

void Observer::note_rename(const Event& event) {
  // What lies under a directory moves with it, and keeps its own name.
  std::vector<std::pair<std::string, LifePtr>> moved;
  const auto lift = [&](const std::string& from, const std::string& to) {
    if (LifePtr life = take_name(from, event.time)) moved.emplace_back(to, std::move(life));
    const std::string prefix = from + '/';
    for (auto at = by_path_.lower_bound(prefix); at != by_path_.end() && at->first.starts_with(prefix);) {
      std::erase(at->second->names, at->first);
      moved.emplace_back(to + at->first.substr(from.size()), at->second);
      at = by_path_.erase(at);
    }
  };
  lift(event.path, event.target);
  if (event.op == Op::exchange) lift(event.target, event.path);
  remove(event.target, event.time);
  if (event.target.empty()) return;  // To a name that is excluded.
  for (const auto& [path, life] : moved) add_name(life, path, event.time);
}

void Observer::note_use_of(std::string_view directory) {
  const LifePtr life = find(directory);
  if (life && ++life->uses == kUsesOfAHotDirectory) relabel(*life);
}

Observer::LifePtr Observer::find(std::string_view path) const {
  const auto found = by_path_.find(path);
  return found == by_path_.end() ? nullptr : found->second;
}

void Observer::add_name(const LifePtr& life, const std::string& path, WallTime time) {
  remove(path, time);
  if (life->names.size() >= kMostNamesFollowed || path.size() > kLongestFollowedPath) return;
  life->names.push_back(path);
  by_path_[path] = life;
}

Observer::LifePtr Observer::take_name(const std::string& path, WallTime time) {
  auto taken = by_path_.extract(path);
  if (!taken) return nullptr;
  Life& life = *taken.mapped();
  if (life.names.front() == path && !std::exchange(life.renamed, true))
    life.name_short = time - life.born <= kShortLife;
  std::erase(life.names, path);
  relabel(life);
  return taken.mapped();
}

void Observer::remove(const std::string& path, WallTime time) {
  const LifePtr life = take_name(path, time);
  if (!life || !life->names.empty()) return;
  life->inode_short = time - life->born <= kShortLife;
  life->sample->ripe = std::min(life->sample->ripe, time);
  relabel(*life);
}

void Observer::relabel(Life& life) {
  Sample& sample = *life.sample;
  const auto before = std::pair(sample.known, sample.truth);
  if (life.is_directory) {
    sample.label(Property::hot_directory, life.uses >= kUsesOfAHotDirectory);
  } else {
    sample.label(Property::inode_short_lived, life.inode_short);
    sample.label(Property::name_short_lived, life.name_short);
    sample.label(Property::opened_soon, life.opened_soon);
  }
  if (life.closed) {
    const bool read = life.read || life.readers > 0;
    sample.label(Property::size_zero, life.size == 0);
    sample.label(Property::size_small, life.size <= kSmallSize);
    sample.label(Property::read_only, read && !life.rewritten);
    sample.label(Property::write_only, !read && (life.written || life.rewritten || life.size > 0));
  }
  changes_ += before != std::pair(sample.known, sample.truth) ? 1U : 0U;
}

void Observer::stop_following(Life& life) {
  for (const std::string& name : life.names) by_path_.erase(name);
  // In a trace with no closes this is all that will be known.
  life.closed = !life.is_directory && (life.closed || life.size > 0 || life.names.empty());
  relabel(life);
}

void Observer::stop_following_oldest() {
  stop_following(*by_age_.front());
  by_age_.pop_front();
}

// Nothing more can happen to a file that has no name and no handle.
void Observer::bury_dead() {
  births_since_burial_ = 0;
  std::erase_if(by_age_, [&](const LifePtr& life) {
    const bool is_dead = life->names.empty() && life.use_count() == 1;
    if (is_dead) stop_following(*life);
    return is_dead;
  });
}

void Observer::finish() {
  for (const LifePtr& life : by_age_) life->closed = !life->is_directory;
  while (!by_age_.empty()) stop_following_oldest();
}

std::vector<Observer::Living> Observer::living() const {
  std::vector<Living> living;
  for (const LifePtr& life : by_age_) {
    if (!life->names.empty())
      living.push_back({life->names.back(), life->sample, life->born, life->is_directory});
  }
  return living;
}

}  // namespace augurfs::able
