#include "fs/leases.h"

#include <sys/inotify.h>
#include <unistd.h>

#include "base/path.h"
#include "base/text.h"
#include "base/thread.h"
#include "fs/mount_table.h"

namespace augurfs {
namespace {

constexpr auto kQuietFor = 5s;
// A reply that was on its way may undo a notice, so each is given a second time.
constexpr auto kRepeatAfter = 300ms;
constexpr auto kLongestWaitForExpiry = 200ms;
constexpr size_t kMostWatches = 32768;
constexpr size_t kMostNames = 100'000;

constexpr uint32_t kNameEvents = IN_CREATE | IN_DELETE | IN_MOVE;
constexpr uint32_t kDirectoryEvents = kNameEvents | IN_MODIFY | IN_ATTRIB | IN_MOVE_SELF | IN_DELETE_SELF;
constexpr uint32_t kFileEvents = IN_MODIFY | IN_ATTRIB | IN_CLOSE_WRITE | IN_MOVE_SELF | IN_DELETE_SELF;

// inotify says nothing when a filesystem is mounted over a name.
std::vector<std::string> mounts_inside(const Source& source) {
  std::vector<std::string> inside;
  for (MountEntry& mount : read_mounts().value_or(std::vector<MountEntry>())) {
    if (relative_to(source.path, mount.mountpoint)) inside.push_back(std::move(mount.mountpoint));
  }
  return inside;
}

}  // namespace

Leases::Change::Change(Leases& leases, NodeId directory, const char* name)
    : leases_(leases), directory_(directory), name_(name) {
  const Lock lock(leases.mutex_);
  leased_ = leases.withdraw(directory, name) || leases.expiring_.contains({directory, name});
  if (leased_) fact_ = leases.ledger_.note(LeaseFact{directory}, name);
}

Leases::Change::~Change() {
  if (!leased_) return;
  if (!done_) leases_.expire_name(directory_, name_);
  const Lock lock(leases_.mutex_);
  leases_.retire(std::move(fact_));
}

void Leases::Change::moved_to(const Change& other) {
  done();
  if (leased_) leases_.expire_name(other.directory_, other.name_);
}

Status Leases::start() {
  if (source_.shared) return {};
  inotify_ = TRY(own(inotify_init1(IN_NONBLOCK | IN_CLOEXEC)));
  wakeup_ = TRY(own(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)));
  // The user's editors and file managers draw on the same allowance.
  const std::string allowance = TRY(read_file(AT_FDCWD, "/proc/sys/fs/inotify/max_user_watches", kKiB));
  most_watches_ = std::min<size_t>(number_after(allowance, "") / 8, kMostWatches);
  running_ = true;
  auto thread = start_thread("augur-leases", [this] { run(); });
  running_ = thread.has_value();
  thread_ = TRY(std::move(thread));
  return {};
}

void Leases::stop() {
  if (!running_.exchange(false)) return;
  eventfd_write(wakeup_.get(), 1);
  thread_.join();
}

bool Leases::is_quiet(const Stat& st) const {
  return running_ && kernel_.can_expire_names() && st.st_dev == source_.root.st_dev &&
         to_wall_time(st.st_ctim) + kQuietFor < wall_now();
}

// The source is looked at again once the watch is in place: any change after that brings an event.
bool Leases::lease_missing(const Place& directory, const std::string& name) {
  const int fd = directory.fd->get();
  if (!is_quiet(directory.st) || !watch(directory.node->id, proc_path(fd), kDirectoryEvents, &name))
    return false;
  return stat_of(fd).map(FileVersion::of) == FileVersion::of(directory.st);
}

bool Leases::lease_entry(const Place& directory, const std::string& name, const Place& found) {
  const int fd = directory.fd->get();
  if (!is_quiet(directory.st) || !is_quiet(found.st)) return false;
  const FormPtr form = found.node->form();
  if (form && form->crib) return false;
  return watch(directory.node->id, proc_path(fd), kDirectoryEvents, &name) &&
         watch_inode(fd, form ? cold_name(name) : name, found);
}

bool Leases::lease_attributes(const LastSeen& seen, const Place& file) {
  return is_quiet(file.st) && watch_inode(seen.directory->get(), seen.name, file);
}

bool Leases::watch_inode(int directory, const std::string& stored, const Place& found) {
  uint32_t events = kDirectoryEvents;
  if (!S_ISDIR(found.st.st_mode)) events = kFileEvents | (source_.access_time_due(found.st) ? IN_ACCESS : 0);
  if (!watch(found.node->id, join(proc_path(directory), stored), events | IN_DONT_FOLLOW, nullptr))
    return false;
  const auto st = stat_at(directory, stored);
  if (st && found.node->is(*st) && (S_ISDIR(st->st_mode) || st->st_atim.tv_sec == found.st.st_atim.tv_sec) &&
      FileVersion::of(as_plain(*st, found.node->cold_label())) == FileVersion::of(found.st))
    return true;
  const Lock lock(mutex_);
  revoke(found.node->id);  // The watch may be on another inode.
  eventfd_write(wakeup_.get(), 1);
  return false;
}

bool Leases::watch(NodeId node, const std::string& path, uint32_t events, const std::string* name) {
  const Lock lock(mutex_);
  if (!has_room()) return false;
  if (!leases_.contains(node)) {
    const int added = inotify_add_watch(inotify_.get(), path.c_str(), events | IN_MASK_CREATE);
    if (added < 0) return false;
    leases_[node].watch = added;
    watched_[added] = node;
  }
  Lease& lease = leases_[node];
  lease.ends = Clock::now() + kTerm + 1min;
  if (name != nullptr && !lease.names.contains(*name)) {
    lease.names.emplace(*name, ledger_.note(LeaseFact{node}, *name));
    ++names_;
  }
  return true;
}

bool Leases::has_room() {
  const auto full = [&]()
                        REQUIRES(mutex_) { return leases_.size() >= most_watches_ || names_ >= kMostNames; };
  const Clock::time_point now = Clock::now();
  if (full() && now > next_sweep_) {
    next_sweep_ = now + 1min;
    std::vector<NodeId> over;
    for (const auto& [node, lease] : leases_) {
      if (lease.ends < now && lease.listers == 0) over.push_back(node);
    }
    for (const NodeId node : over) {
      kernel_.expire_attributes(node);
      end(node);
    }
  }
  return !full();
}

bool Leases::covers_attributes(NodeId node) const {
  const Lock lock(mutex_);
  return leases_.contains(node);
}

bool Leases::begin_listing(NodeId directory) {
  const Lock lock(mutex_);
  const auto lease = leases_.find(directory);
  if (lease != leases_.end()) ++lease->second.listers;
  return lease != leases_.end();
}

void Leases::end_listing(NodeId directory) {
  const Lock lock(mutex_);
  const auto lease = leases_.find(directory);
  if (lease != leases_.end() && lease->second.listers > 0) --lease->second.listers;
}

bool Leases::resume_listing(const Place& directory) {
  return running_ && watch(directory.node->id, proc_path(directory.fd->get()), kDirectoryEvents, nullptr) &&
         begin_listing(directory.node->id);
}

void Leases::expire_soon(NodeId directory, const std::string& name) {
  if (running_ && kernel_.can_expire_names()) expire_name(directory, name);
}

void Leases::await_expiries() {
  const Clock::time_point end = Clock::now() + kLongestWaitForExpiry;
  const Lock lock(mutex_);
  for (const uint64_t asked = expiries_asked_; expiries_done_ < asked && Clock::now() < end;)
    expired_.wait_for(mutex_, end - Clock::now());
}

void Leases::forget(NodeId node) {
  const Lock lock(mutex_);
  end(node);
}

size_t Leases::size() const {
  const Lock lock(mutex_);
  return leases_.size();
}

void Leases::end(NodeId node) {
  auto ended = leases_.extract(node);
  if (!ended) return;
  inotify_rm_watch(inotify_.get(), ended.mapped().watch);
  watched_.erase(ended.mapped().watch);
  withdraw_all(ended.mapped());
}

void Leases::revoke(NodeId node) {
  const auto lease = leases_.find(node);
  if (lease == leases_.end()) return;
  for (const auto& [name, fact] : lease->second.names) notices_.push_back({node, name});
  if (lease->second.listers == 0) {
    end(node);
  } else {
    notices_.push_back({node, ""});
    withdraw_all(lease->second);
  }
  kernel_.expire_attributes(node);
}

void Leases::revoke_all() {
  const absl::flat_hash_map<int, NodeId> all = watched_;
  for (const auto& [watch, node] : all) revoke(node);
}

bool Leases::withdraw(NodeId directory, const std::string& name) {
  const auto lease = leases_.find(directory);
  if (lease == leases_.end()) return false;
  auto withdrawn = lease->second.names.extract(name);
  if (!withdrawn) return false;
  retire(std::move(withdrawn.mapped()));
  --names_;
  return true;
}

void Leases::withdraw_all(Lease& lease) {
  names_ -= lease.names.size();
  for (auto& [name, fact] : std::exchange(lease.names, {})) retire(std::move(fact));
}

void Leases::retire(Ledger::Entry fact) {
  if (fact) retired_.emplace_back(Clock::now(), std::move(fact));
}

// The kernel locks the directory to do this, so it is left to our own thread.
void Leases::expire_name(NodeId directory, std::string name) {
  const Lock lock(mutex_);
  expiring_[{directory, name}] = Clock::now() + 2 * kRepeatAfter;
  retire(ledger_.note(LeaseFact{directory}, name));
  notices_.push_back({directory, std::move(name)});
  ++expiries_asked_;
  eventfd_write(wakeup_.get(), 1);
}

void Leases::note_expired(uint64_t count) {
  const Lock lock(mutex_);
  expiries_done_ = count;
  expired_.notify_all();
}

void Leases::note_event(int watch, uint32_t events, const std::string& name, Touched& touched) {
  if ((events & IN_Q_OVERFLOW) != 0) revoke_all();
  const auto found = watched_.find(watch);
  const bool about_a_child = !name.empty() && (events & kNameEvents) == 0;
  if (found == watched_.end() || about_a_child) return;
  const NodeId node = found->second;
  if (!name.empty() && withdraw(node, name)) notices_.push_back({node, name});
  Lease& lease = leases_.at(node);
  if ((events & IN_IGNORED) != 0) lease.listers = 0;
  // A file that is read once keeps its watch. One that is read again gets a new one, which ignores reads.
  const bool is_first_read = events == IN_ACCESS && !std::exchange(lease.was_read, true);
  // Which name a cold file stands for may no longer be known.
  if (!is_first_read && ((events & IN_IGNORED) != 0 || lease.names.empty() || looks_cold(name))) {
    revoke(node);
  } else if (touched.insert(node).second && lease.listers > 0) {
    notices_.push_back({node, ""});
  }
}

// Returns whether more may be waiting.
bool Leases::read_events() {
  alignas(inotify_event) std::array<char, 16384> bytes;
  const auto length =
      static_cast<size_t>(std::max<ssize_t>(read(inotify_.get(), bytes.data(), bytes.size()), 0));
  Touched touched;
  for (size_t at = 0; at < length;) {
    const auto& event = *reinterpret_cast<const inotify_event*>(&bytes[at]);
    const Lock lock(mutex_);
    note_event(event.wd, event.mask, event.len > 0 ? event.name : "", touched);
    at += sizeof event + event.len;
  }
  for (const NodeId node : touched) kernel_.expire_attributes(node);
  return length + sizeof(inotify_event) + NAME_MAX >= bytes.size();
}

void Leases::run() {
  const auto mount_table = open_at(AT_FDCWD, "/proc/self/mountinfo", O_RDONLY);
  std::vector<std::string> mounts = mounts_inside(source_);
  std::deque<std::pair<Clock::time_point, std::vector<Notice>>> repeats;
  const auto give = [&](const std::vector<Notice>& notices) {
    for (const Notice& notice : notices) {
      if (notice.name.empty()) {
        kernel_.drop_pages(notice.directory);
      } else {
        kernel_.expire_name(notice.directory, notice.name);
      }
    }
  };

  Clock::time_point settled_until;
  while (running_) {
    std::array<pollfd, 3> sources{{{inotify_.get(), POLLIN, 0},
                                   {wakeup_.get(), POLLIN, 0},
                                   {mount_table ? mount_table->get() : -1, POLLPRI, 0}}};
    poll(sources.data(), sources.size(), repeats.empty() ? -1 : 100);
    eventfd_t ignored = 0;
    if (sources[1].revents != 0) eventfd_read(wakeup_.get(), &ignored);
    const bool has_backlog = read_events();
    const bool remounted = sources[2].revents != 0 && [&] {
      const std::vector<std::string> before = std::exchange(mounts, mounts_inside(source_));
      return before != mounts;
    }();

    std::vector<Notice> notices;
    uint64_t asked = 0;
    {
      const Lock lock(mutex_);
      if (remounted) revoke_all();
      asked = expiries_asked_;
      notices.swap(notices_);
      if (notices.empty() && repeats.empty()) expiring_.clear();
      absl::erase_if(expiring_, [&](const auto& each) { return each.second < settled_until; });
      while (!retired_.empty() && retired_.front().first + 3 * kRepeatAfter < settled_until)
        retired_.pop_front();
    }
    const Clock::time_point taken = Clock::now();
    give(notices);
    settled_until = taken;
    if (!notices.empty()) note_expired(asked);
    if (!notices.empty()) repeats.emplace_back(Clock::now() + kRepeatAfter, std::move(notices));
    for (; !repeats.empty() && repeats.front().first < Clock::now(); repeats.pop_front())
      give(repeats.front().second);
    // Each change in a watched directory is an event, and is not worth a wake-up of its own.
    if (!has_backlog) std::this_thread::sleep_for(1ms);
  }
}

}  // namespace augurfs
