#include "fs/births.h"

#include <dirent.h>
#include <fcntl.h>
#include <unistd.h>

#include "base/file_copy.h"
#include "base/log.h"
#include "base/path.h"
#include "base/thread.h"
#include "fs/filesystem.h"
#include "fs/form_change.h"

namespace augurfs {
namespace {

using able::Property;

// A wrong guess costs one rename, so it takes less confidence than other uses.
constexpr double kLikelyToDie = 0.7;
constexpr auto kLongestStay = able::kShortLife + 100ms;
constexpr auto kTidiedAfter = 5s;
constexpr size_t kMostSpoiled = 4096;
constexpr auto kLongestBetweenRescues = 30s;

}  // namespace

Status Births::start() {
  if (policy_ != BornHot::never || nursery_.has_stranded())
    thread_ = TRY(start_thread("augur-births", [this] { run(); }));
  return {};
}

void Births::stop() {
  {
    const Lock lock(mutex_);
    if (std::exchange(stopping_, true)) return;
    changed_.notify_all();
  }
  if (thread_.joinable()) thread_.join();
  if (const auto settled = settle_all(); !settled)
    log_warning("new files stay in the state folder until the next mount: " + settled.error().text());
  nursery_.close();
}

// How large the file may grow here; nothing if it is not expected to be short-lived or empty.
std::optional<uint64_t> Births::allowance_for(const able::Birth& birth) const {
  if (policy_ == BornHot::never || (birth.flags & OpenFlag::kSync) != 0 ||
      (birth.mode & (S_ISUID | S_ISGID)) != 0)
    return std::nullopt;
  if (policy_ == BornHot::always) return Nursery::kLargestFile;
  const auto forest = fs_.attribute_trees.forest();
  if (forest->chance(Property::inode_short_lived, birth) >= kLikelyToDie) return Nursery::kLargestFile;
  if (forest->chance(Property::size_zero, birth) >= AttributeTrees::kSure) return 0;
  return std::nullopt;
}

bool Births::is_ready() {
  if (nursery_.has_stranded()) return false;
  const Lock lock(mutex_);
  if (!ready_) {
    const Status opened = nursery_.open();
    // A disk that is full now may not stay so.
    if (!opened && (opened.error().code == ENOSPC || opened.error().code == EDQUOT)) return false;
    if (!opened) log_info("no files will be born in the hot region: " + opened.error().text());
    ready_ = opened.has_value();
  }
  return *ready_ && entries_.size() < fs_.budget.spare / 8;
}

bool Births::can_be_born(const Place& directory, const std::string& name) const {
  if (directory.st.st_dev != fs_.source.root.st_dev || directory.st.st_nlink == 0 ||
      (directory.st.st_mode & S_ISGID) != 0 || looks_cold(name))
    return false;
  const auto taken = find_stored(directory.fd->get(), name);
  return !taken && taken.error().code == ENOENT &&
         nursery_.can_stand_in_for(directory.fd->get(), directory.st);
}

Births::NewbornPtr Births::bear(const Place& directory, const able::Birth& birth,
                                const std::function<Status(Nursery::Crib&)>& create) {
  const std::optional<uint64_t> allowance = allowance_for(birth);
  const std::string name(base_name(birth.path));
  if (!allowance || fs_.exclusions.covers(birth.path) || !is_ready() || !can_be_born(directory, name))
    return nullptr;
  const std::shared_lock unpaused(pausing_, std::try_to_lock);
  if (!unpaused || fs_.tree.path_of(directory.node) != parent_of(birth.path)) return nullptr;

  const auto crib = nursery_.reserve(birth.path, directory.fd->get());
  if (!crib || !create(**crib)) return nullptr;
  const Stat st = (*crib)->renumbered(stat_of((*crib)->fd()->get()).value_or(Stat()));
  fs_.times.stamp(directory.st, to_wall_time(st.st_ctim));
  fs_.times.forget(InodeKey::of(st));
  auto newborn =
      std::make_shared<const Newborn>(Newborn{directory.node->key, directory.fd, name, InodeKey::of(st),
                                              std::make_shared<const Form>(Form{{}, *crib, *allowance})});

  const Lock lock(mutex_);
  spoiled_.erase(newborn->key);
  entries_[{newborn->directory, name}] = {newborn, Clock::now() + kLongestStay};
  any_ = true;
  ++counts_.born;
  if (!std::exchange(tidy_at_, Clock::now() + kTidiedAfter)) changed_.notify_all();
  return newborn;
}

Births::NewbornPtr Births::find(InodeKey directory, const std::string& name) const {
  if (!any_) return nullptr;
  const Lock lock(mutex_);
  const auto found = entries_.find({directory, name});
  return found == entries_.end() ? nullptr : found->second.newborn;
}

Births::NewbornPtr Births::find(const std::string& path) const {
  const auto directory =
      any_ ? stat_beneath(fs_.source.fd->get(), std::string(parent_of(path))) : fail(ENOENT);
  return directory ? find(InodeKey::of(*directory), std::string(base_name(path))) : nullptr;
}

std::vector<Births::NewbornPtr> Births::select(const std::function<bool(const Entry&)>& wanted) const {
  std::vector<NewbornPtr> found;
  if (!any_) return found;
  const Lock lock(mutex_);
  for (const auto& [place, entry] : entries_) {
    if (wanted(entry)) found.push_back(entry.newborn);
  }
  return found;
}

std::vector<Listing::Item> Births::in_directory(InodeKey directory) const {
  std::vector<Listing::Item> items;
  for (const NewbornPtr& newborn :
       select([&](const Entry& entry) { return entry.newborn->directory == directory; }))
    items.push_back({newborn->name, newborn->key.inode, 0, DT_REG});
  return items;
}

void Births::strike(const Newborn& newborn) {
  const Lock lock(mutex_);
  entries_.erase({newborn.directory, newborn.name});
  any_ = !entries_.empty();
}

Result<bool> Births::remove(const Place& directory, const std::string& name) {
  const NewbornPtr found = find(directory.node->key, name);
  if (!found) return false;
  const Newborn& newborn = *found;
  const Gates::Pass pass(fs_.gates, {{name_gate(newborn.directory, name), Gates::Way::alone},
                                     {file_gate(newborn.key), Gates::Way::alone}});
  if (find(newborn.directory, name) != found) return false;
  Nursery::Crib& crib = *newborn.form->crib;
  TRY(nursery_.remove(crib));
  strike(newborn);
  if (const auto st = stat_of(crib.fd()->get())) fs_.times.stamp(directory.st, to_wall_time(st->st_ctim));
  if (const NodePtr node = fs_.nodes.find(newborn.key)) {
    fs_.nodes.remove_name(node, {directory.node, newborn.name}, crib.twin() ? nullptr : crib.fd());
    // It is now a removed file of the source's filesystem like any other.
    if (!crib.twin()) node->set_form(nullptr);
  }
  const Lock lock(mutex_);
  ++counts_.died_unwritten;
  return true;
}

// Runs `move`, and then has the file's handles use its twin, if it has one.
Status Births::move_handles(InodeKey key, const Nursery::Crib& crib, const std::function<Status()>& move) {
  const Stat before = fs_.times.shown(crib.renumbered(TRY(stat_of(crib.fd()->get()))));
  const int twin = crib.twin().get();
  std::vector<std::pair<SharedFd, Fd>> replacements;
  for (const OpenFilePtr& handle : crib.twin() ? fs_.handles_of(key) : std::vector<OpenFilePtr>()) {
    replacements.emplace_back(handle->fd,
                              TRY(with_owner_rights(twin, [&] { return reopen(twin, handle->flags); })));
  }
  TRY(move());
  if (crib.is_spoiled()) {
    const Lock lock(mutex_);
    if (spoiled_.size() >= kMostSpoiled) spoiled_.erase(spoiled_.begin());
    spoiled_.insert(key);
  }
  for (const auto& [old, fresh] : replacements) {
    while (dup3(fresh.get(), old->get(), O_CLOEXEC) < 0 && (errno == EINTR || errno == EBUSY)) {
    }
  }
  if (const auto after = stat_of(crib.twin() ? twin : crib.fd()->get()))
    fs_.times.keep(*after, to_wall_time(before.st_ctim));
  if (const NodePtr node = fs_.nodes.find(key)) node->set_form(nullptr);
  return {};
}

Status Births::settle(const NewbornPtr& newborn) {
  const FormChange changing(fs_, newborn->directory, newborn->name, newborn->key);
  if (find(newborn->directory, newborn->name) != newborn) return {};
  Nursery::Crib& crib = *newborn->form->crib;
  TRY(move_handles(newborn->key, crib, [&] {
    const ShownTimes::Hold hold(fs_.times, newborn->directory_fd->get());
    return nursery_.move_out(crib, newborn->directory_fd->get(), newborn->name);
  }));
  strike(*newborn);
  return {};
}

Status Births::settle(const NodePtr& node) {
  for (const NewbornPtr& newborn :
       select([&](const Entry& entry) { return entry.newborn->key == node->key; }))
    TRY(settle(newborn));
  if (!node->form()) return {};

  // It has been removed, and is still open.
  const Gates::Pass pass(fs_.gates, {{file_gate(node->key), Gates::Way::alone}});
  const FormPtr form = node->form();
  if (!form || !form->crib) return {};
  if (!form->crib->twin()) return fail(ESTALE);
  if (fs_.nodes.find(node->key) != node) return fail(ESTALE);
  return move_handles(node->key, *form->crib, [&] { return nursery_.fill_twin(*form->crib); });
}

Status Births::settle_directory(InodeKey directory) {
  for (const NewbornPtr& newborn :
       select([&](const Entry& entry) { return entry.newborn->directory == directory; }))
    TRY(settle(newborn));
  return {};
}

Result<std::unique_lock<std::shared_mutex>> Births::settle_all() {
  std::unique_lock paused(pausing_);
  Status all;
  for (const NewbornPtr& newborn : select([](const Entry& /*entry*/) { return true; })) {
    if (const Status status = settle(newborn); !status) all = status;
  }
  TRY(std::move(all));
  // After a power cut they would come back at paths that mean something else.
  nursery_.sync_departures(false);
  return paused;
}

Status Births::finish_sync(const Node& node) {
  nursery_.sync_departures(S_ISDIR(node.type));
  const Lock lock(mutex_);
  return spoiled_.erase(node.key) > 0 ? fail(EIO) : Status();
}

Births::Counts Births::counts() const {
  const Lock lock(mutex_);
  return {counts_.born, counts_.died_unwritten, entries_.size()};
}

// Those that a killed daemon has left, and for which the source had no room when this one started.
void Births::rescue_stranded() {
  for (Clock::duration pause = 250ms; nursery_.has_stranded();
       pause = std::min<Clock::duration>(2 * pause, kLongestBetweenRescues)) {
    {
      const Lock lock(mutex_);
      if (!stopping_) changed_.wait_for(mutex_, pause);
      if (stopping_) return;
    }
    if (guarded([&] { return nursery_.recover(); })) log_info("recovered the last files after a crash");
  }
}

// Returns false when it is time to stop. A birth wakes it only if it has nothing to wait for.
bool Births::await_work() {
  const Lock lock(mutex_);
  while (!stopping_ && !tidy_at_) changed_.wait(mutex_);
  Clock::time_point next = Clock::now() + kLongestStay;
  for (const auto& [place, entry] : entries_) next = std::min(next, entry.due);
  if (!stopping_) changed_.wait_for(mutex_, next - Clock::now());
  return !stopping_;
}

void Births::run() {
  rescue_stranded();
  for (std::string trouble; await_work();) {
    const Clock::time_point now = Clock::now();
    for (const NewbornPtr& newborn : select([&](const Entry& entry) { return entry.due <= now; })) {
      const Status status = guarded([&] { return settle(newborn); });
      if (status) continue;
      if (std::exchange(trouble, status.error().text()) != status.error().text())
        log_warning("cannot move a new file to the source yet: " + trouble);
      const Lock lock(mutex_);
      if (const auto entry = entries_.find({newborn->directory, newborn->name}); entry != entries_.end())
        entry->second.due = now + kLongestStay;
    }
    {
      const Lock lock(mutex_);
      if (!entries_.empty() || now < tidy_at_) continue;
      tidy_at_.reset();
    }
    nursery_.tidy();
    std::ignore = fs_.times.flush();
  }
}

}  // namespace augurfs
