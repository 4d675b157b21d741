#include "layout/shown_times.h"

#include <fcntl.h>
#include <unistd.h>

#include "base/checksum.h"
#include "base/codec.h"
#include "base/format.h"

namespace augurfs {
namespace {

constexpr Format kTimesFormat{"table of times", "AUGURTIM", 1};
constexpr size_t kTimesRecord = 36;
constexpr size_t kMostShownTimes = 1'500'000;
constexpr size_t kLargestTimesFile = 4 * kMostShownTimes * kTimesRecord;

struct TimesRecord {
  uint64_t inode;
  // The real change time, and the two to show. All are 0 where an entry is taken back.
  std::array<WallTime, 3> times;
};

// Returns whether all could be read.
bool read_times(std::string_view bytes, std::vector<TimesRecord>& records) {
  if (!kTimesFormat.check_header(bytes)) return false;
  bool sound = true;
  for (bytes.remove_prefix(Format::kHeaderBytes); bytes.size() >= kTimesRecord;
       bytes.remove_prefix(kTimesRecord)) {
    Decoder in(bytes);
    TimesRecord record{in.word64(), {}};
    for (WallTime& time : record.times)
      time = WallTime(std::chrono::nanoseconds(static_cast<int64_t>(in.word64())));
    if (in.word32() == hash32(bytes.substr(0, kTimesRecord - 4))) {
      records.push_back(record);
    } else {
      sound = false;
    }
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
  if (st && st->st_nlink == 0 && entry->second.holds == 0) times_.entries_.erase(entry);
  times_.note_changed(key_);
}

ShownTimes::Entry& ShownTimes::entry_for(const Stat& st) {
  any_ = true;
  const InodeKey key = InodeKey::of(st);
  if (entries_.size() >= kMostShownTimes && !entries_.contains(key)) entries_.erase(entries_.begin());
  const FileVersion real = FileVersion::of(st);
  const auto [entry, added] = entries_.try_emplace(key);
  if (added || !entry->second.covers(real.ctime))
    entry->second = {real.ctime, real.ctime, real.mtime, real.ctime};
  return entry->second;
}

void ShownTimes::note_changed(InodeKey key) {
  // Device numbers change from one boot to the next.
  if (key.device == device_) changed_.insert(key);
}

Stat ShownTimes::shown(Stat st) const {
  if (!any_) return st;
  const Lock lock(mutex_);
  const auto entry = entries_.find(InodeKey::of(st));
  if (entry == entries_.end() || !entry->second.covers(to_wall_time(st.st_ctim))) return st;
  st.st_ctim = to_timespec(entry->second.ctime);
  if (S_ISDIR(st.st_mode)) st.st_mtim = to_timespec(entry->second.mtime);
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
  if (entries_.erase(key) > 0) note_changed(key);
}

std::string ShownTimes::encode(InodeKey key) const {
  const auto found = entries_.find(key);
  const Entry entry = found == entries_.end() ? Entry() : found->second;
  Encoder out;
  out.word64(key.inode);
  for (const WallTime time : {entry.to, entry.mtime, entry.ctime})
    out.word64(static_cast<uint64_t>(time.time_since_epoch().count()));
  out.word32(hash32(out.bytes()));
  return out.bytes();
}

Status ShownTimes::check_version(int state) { return kTimesFormat.refuse_newer(state, kFile); }

Status ShownTimes::verify(int state) {
  std::vector<TimesRecord> records;
  return read_times(TRY(read_file(state, kFile, kLargestTimesFile)), records) ? Status() : fail(EBADMSG);
}

void ShownTimes::load() {
  const auto bytes = read_file(state_, kFile, kLargestTimesFile);
  if (!bytes) return;
  std::vector<TimesRecord> records;
  const bool sound = read_times(*bytes, records);
  const Lock writing(writing_);
  const Lock lock(mutex_);
  entries_.reserve(std::min(kMostShownTimes, records.size()));
  for (const TimesRecord& record : records) {
    const auto [real, mtime, ctime] = record.times;
    entries_[{device_, record.inode}] = {real, real, mtime, ctime};
    if (real == WallTime() || entries_.size() > kMostShownTimes) entries_.erase({device_, record.inode});
  }
  if (sound) records_ = bytes->size() / kTimesRecord;
  damaged_ = !sound;
  any_ = !entries_.empty();
}

Status ShownTimes::mend() {
  {
    const Lock writing(writing_);
    if (!std::exchange(damaged_, false)) return {};
  }
  return rewrite();
}

Status ShownTimes::flush() {
  {
    const Lock writing(writing_);
    std::string bytes;
    size_t live = 0;
    {
      const Lock lock(mutex_);
      for (const InodeKey key : std::exchange(changed_, {})) bytes += encode(key);
      live = entries_.size();
    }
    if (bytes.empty()) return {};
    if (records_) *records_ += bytes.size() / kTimesRecord;
    if (records_ && *records_ <= 2 * live + 1024) {
      const auto fd = open_at(state_, kFile, O_WRONLY | O_APPEND | O_NOFOLLOW);
      const auto before = fd ? stat_of(fd->get()) : fail(ENOENT);
      if (before && write_all(fd->get(), bytes)) return {};
      // A full disk takes a part of it.
      if (before) std::ignore = ftruncate(fd->get(), before->st_size);
    }
  }
  return rewrite();
}

Status ShownTimes::rewrite() {
  const Lock writing(writing_);
  std::string bytes = kTimesFormat.header();
  {
    const Lock lock(mutex_);
    for (const auto& [key, entry] : entries_) {
      if (key.device == device_) bytes += encode(key);
    }
  }
  records_.reset();
  TRY(explain(replace_file(state_, kFile, bytes), "cannot save the table of times"));
  records_ = bytes.size() / kTimesRecord;
  return {};
}

}  // namespace augurfs
