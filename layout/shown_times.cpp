#include "layout/shown_times.h"

#include <fcntl.h>
#include <unistd.h>

#include "base/format.h"

namespace augurfs {
namespace {

constexpr Format kTimesFormat{"table of times", "AUGURTIM", 1};
constexpr size_t kTimesRecord = TimesRecord::kBytes;
constexpr size_t kMostShownTimes = SortedTimes::kMostRecords;
constexpr size_t kLargestTimesFile = 4 * kMostShownTimes * kTimesRecord;
// Folding writes the whole table, so it waits for this many changes, and for this share of the table.
constexpr size_t kLeastTimesToFold = 16384;
constexpr size_t kSortedPerUnfolded = 32;
// A record names only the last real time of a hold. A request may have seen an earlier one, for this long.
constexpr auto kHoldEchoes = 5s;

// Returns whether all could be read.
bool read_times(std::string_view bytes, std::vector<TimesRecord>& records) {
  if (!kTimesFormat.check_header(bytes)) return false;
  bool sound = true;
  for (bytes.remove_prefix(Format::kHeaderBytes); bytes.size() >= kTimesRecord;
       bytes.remove_prefix(kTimesRecord)) {
    const auto record = TimesRecord::decode(bytes);
    if (record) records.push_back(*record);
    sound = sound && record;
  }
  return sound && bytes.empty();
}

}  // namespace

ShownTimes::Hold::Hold(ShownTimes& times, int fd) : times_(times), fd_(fd) {
  const Lock lock(times.mutex_);
  const auto st = stat_of(fd);
  if (!st) return;
  key_ = InodeKey::of(*st);
  ++times.entry_for(*st).holds;
}

ShownTimes::Hold::~Hold() {
  const Lock lock(times_.mutex_);
  const auto st = stat_of(fd_);
  const auto entry = times_.entries_.find(key_);
  if (entry == times_.entries_.end() || entry->second.holds == 0) return;
  --entry->second.holds;
  if (st) entry->second.to = to_wall_time(st->st_ctim);
  if (st && st->st_nlink == 0 && entry->second.holds == 0) times_.erase(key_);
  times_.note_changed(key_);
}

ShownTimes::Entry& ShownTimes::entry_for(const Stat& st) {
  any_ = true;
  const InodeKey key = InodeKey::of(st);
  if (entries_.size() >= kMostShownTimes && !entries_.contains(key)) entries_.erase(entries_.begin());
  const FileVersion real = FileVersion::of(st);
  const auto [entry, added] = entries_.try_emplace(key);
  const std::optional<Entry> sorted = added ? sorted_entry(key) : std::nullopt;
  if (sorted) entry->second = *sorted;
  if ((added && !sorted) || !entry->second.covers(real.ctime))
    entry->second = {real.ctime, real.ctime, real.mtime, real.ctime};
  return entry->second;
}

std::optional<ShownTimes::Entry> ShownTimes::sorted_entry(InodeKey key) const {
  const auto record = key.device == device_ ? sorted_.find(key.inode) : std::nullopt;
  if (!record) return std::nullopt;
  return Entry{record->real, record->real, record->mtime, record->ctime};
}

// Returns whether there was anything to take back.
bool ShownTimes::erase(InodeKey key) {
  if (!sorted_entry(key)) return entries_.erase(key) > 0;
  const auto [entry, added] = entries_.try_emplace(key);
  return std::exchange(entry->second, {}).to != WallTime() || added;
}

void ShownTimes::note_changed(InodeKey key) {
  // Device numbers change from one boot to the next.
  if (key.device == device_) changed_.insert(key);
}

Stat ShownTimes::shown(Stat st) const {
  if (!any_) return st;
  const Lock lock(mutex_);
  const auto recent = entries_.find(InodeKey::of(st));
  const std::optional<Entry> entry =
      recent != entries_.end() ? recent->second : sorted_entry(InodeKey::of(st));
  if (!entry || !entry->covers(to_wall_time(st.st_ctim))) return st;
  st.st_ctim = to_timespec(entry->ctime);
  if (S_ISDIR(st.st_mode)) st.st_mtim = to_timespec(entry->mtime);
  return st;
}

void ShownTimes::stamp(const Stat& directory, WallTime time) {
  const Lock lock(mutex_);
  Entry& entry = entry_for(directory);
  entry.mtime = entry.ctime = std::max(entry.ctime, time);
  note_changed(InodeKey::of(directory));
}

void ShownTimes::keep(const Stat& file, WallTime ctime) {
  const Lock lock(mutex_);
  entry_for(file).ctime = ctime;
  note_changed(InodeKey::of(file));
}

void ShownTimes::make_true(int directory) {
  const auto st = any_ ? stat_of(directory) : fail(ENODATA);
  if (!st || FileVersion::of(shown(*st)).mtime == FileVersion::of(*st).mtime) return;
  const Hold hold(*this, directory);
  const std::array times{timespec{0, UTIME_OMIT}, shown(*st).st_mtim};
  utimensat(AT_FDCWD, proc_path(directory).c_str(), times.data(), 0);
}

void ShownTimes::forget(InodeKey key) {
  if (!any_) return;
  const Lock lock(mutex_);
  if (erase(key)) note_changed(key);
}

TimesRecord ShownTimes::record_of(InodeKey key) const {
  const auto found = entries_.find(key);
  const Entry entry = found == entries_.end() ? Entry() : found->second;
  return {key.inode, entry.to, entry.mtime, entry.ctime};
}

Status ShownTimes::check_version(int state) {
  TRY(kTimesFormat.refuse_newer(state, kFile));
  return SortedTimes::check_version(state);
}

Status ShownTimes::verify(int state) {
  const Status sorted = SortedTimes::open(state).and_then(&SortedTimes::verify);
  if (!sorted && sorted.error().code != ENOENT) return Failure(sorted.error());
  std::vector<TimesRecord> records;
  return read_times(TRY(read_file(state, kFile, kLargestTimesFile)), records) ? Status() : fail(EBADMSG);
}

void ShownTimes::load() {
  auto sorted = SortedTimes::open(state_);
  const auto bytes = read_file(state_, kFile, kLargestTimesFile);
  std::vector<TimesRecord> records;
  const bool sound = bytes && read_times(*bytes, records);
  const Lock writing(writing_);
  const Lock lock(mutex_);
  if (sorted) sorted_ = std::move(*sorted);
  entries_.reserve(std::min(kMostShownTimes, records.size()));
  for (const TimesRecord& record : records) {
    const InodeKey key{device_, record.inode};
    entries_[key] = {record.real, record.real, record.mtime, record.ctime};
    if ((record.takes_back() && sorted_.size() == 0) || entries_.size() > kMostShownTimes)
      entries_.erase(key);
  }
  if (sound) records_ = bytes->size() / kTimesRecord;
  damaged_ = (bytes && !sound) || (!sorted && sorted.error().code == EBADMSG);
  sorted_unread_ = !sorted && sorted.error().code != ENOENT && sorted.error().code != EBADMSG;
  any_ = !entries_.empty() || sorted_.size() > 0;
}

Status ShownTimes::mend() {
  {
    const Lock writing(writing_);
    if (!std::exchange(damaged_, false)) return {};
  }
  return rewrite();
}

Status ShownTimes::flush() {
  const Lock writing(writing_);
  std::string bytes;
  size_t live = 0;
  {
    const Lock lock(mutex_);
    for (const InodeKey key : std::exchange(changed_, {})) record_of(key).append_to(bytes);
    live = entries_.size();
  }
  if (bytes.empty()) return {};
  if (live > unfolded_ + std::max(kLeastTimesToFold, sorted_.size() / kSortedPerUnfolded)) {
    // If it fails, as on a full disk, it is not tried again at once.
    unfolded_ = live;
    if (!sorted_unread_ && fold(false)) return rewrite_log();
  }
  if (records_) *records_ += bytes.size() / kTimesRecord;
  if (records_ && *records_ <= 2 * live + 1024) {
    const auto fd = open_at(state_, kFile, O_WRONLY | O_APPEND | O_NOFOLLOW);
    const auto before = fd ? stat_of(fd->get()) : fail(ENOENT);
    if (before && write_all(fd->get(), bytes)) return {};
    // A full disk takes a part of it.
    if (before) std::ignore = ftruncate(fd->get(), before->st_size);
  }
  return rewrite_log();
}

Status ShownTimes::fold(bool repairing) {
  std::vector<TimesRecord> changes;
  {
    const Lock lock(mutex_);
    for (const auto& [key, entry] : entries_) {
      if (key.device == device_) changes.push_back(record_of(key));
    }
  }
  SortedTimes folded = TRY(sorted_.with(std::move(changes), state_, repairing));
  const WallTime now = wall_now();
  const Lock lock(mutex_);
  sorted_ = std::move(folded);
  // What has been taken back meanwhile may be among the sorted now.
  for (const InodeKey key : changed_) entries_.try_emplace(key);
  for (auto at = entries_.begin(); at != entries_.end();) {
    const auto& [key, entry] = *at;
    const bool stays = key.device != device_ || entry.holds > 0 || changed_.contains(key) ||
                       (entry.from != entry.to && entry.to > now - kHoldEchoes);
    const auto judged = at++;
    if (!stays) entries_.erase(judged);
  }
  entries_.rehash(0);
  unfolded_ = entries_.size();
  return {};
}

Status ShownTimes::rewrite() {
  const Lock writing(writing_);
  if (stat_at(state_, SortedTimes::kFile)) TRY(explain(fold(true), "cannot save the table of times"));
  return rewrite_log();
}

Status ShownTimes::rewrite_log() {
  std::string bytes = kTimesFormat.header();
  {
    const Lock lock(mutex_);
    for (const auto& [key, entry] : entries_) {
      if (key.device == device_) record_of(key).append_to(bytes);
    }
  }
  records_.reset();
  TRY(explain(replace_file(state_, kFile, bytes), "cannot save the table of times"));
  records_ = bytes.size() / kTimesRecord;
  return {};
}

}  // namespace augurfs
