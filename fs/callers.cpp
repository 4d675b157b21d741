#include "fs/callers.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>

#include "base/text.h"
#include "trace/replay/player_name.h"

namespace augurfs {
namespace {

// No exec is over this fast.
constexpr auto kSameProgramWithin = 150us;

}  // namespace

Result<std::string> Callers::exe_of(const Thread& thread) {
  // readlink, not stat: the program may live in our own mount.
  auto exe = read_link(thread.proc.get(), "exe");
  if (!exe && exe.error().code == EACCES) {
    // A set-user-id program, or one that has made itself undumpable, still shows its name.
    const std::string name = TRY(read_file(thread.proc.get(), "comm", kKiB));
    return fmt::format("[{}]", name.substr(0, name.find('\n')));
  }
  constexpr std::string_view kReplaced = " (deleted)";
  if (exe && exe->ends_with(kReplaced)) exe->resize(exe->size() - kReplaced.size());
  return exe;
}

Result<Callers::Entry> Callers::examine(Pid thread) {
  auto found = std::make_shared<Thread>();
  const auto id = static_cast<uint32_t>(thread);
  found->proc = TRY(open_at(AT_FDCWD, "/proc/" + std::to_string(id), O_PATH | O_DIRECTORY));
  const std::string status = TRY(read_file(found->proc.get(), "status", kMiB));
  found->process = Pid{static_cast<uint32_t>(number_after(status, "Tgid:", id))};
  found->parent = Pid{static_cast<uint32_t>(number_after(status, "PPid:"))};
  return Entry{found, exe_of(*found).value_or(""), {}};
}

Status Callers::stand_in(Pid thread, Caller role) {
  Fd proc =
      TRY(open_at(AT_FDCWD, "/proc/" + std::to_string(static_cast<uint32_t>(thread)), O_PATH | O_DIRECTORY));
  const std::string status = TRY(read_file(proc.get(), "status", kMiB));
  const uint64_t user = number_after(status, "Uid:", UINT64_MAX);
  // From another pid namespace, the id would mean some other thread.
  const bool is_player = status.starts_with(fmt::format("Name:\t{}\n", replay::kPlayerThreadName));
  if (!is_player || (user != 0 && user != geteuid())) return fail(EPERM);

  const auto admit = [&] {
    const Lock lock(mutex_);
    if (stand_ins_.size() >= kMostStandIns && !stand_ins_.contains(thread)) return false;
    stand_ins_[thread] = std::make_shared<StandIn>(StandIn{std::move(proc), std::move(role)});
    has_stand_ins_ = true;
    return true;
  };
  if (admit()) return {};
  forget_ended_stand_ins();
  return admit() ? Status() : fail(EMFILE);
}

void Callers::forget_ended_stand_ins() {
  const Lock lock(mutex_);
  absl::erase_if(stand_ins_, [](const auto& each) { return each.second->ended(); });
  has_stand_ins_ = !stand_ins_.empty();
}

std::optional<Callers::Caller> Callers::role_of(Pid thread) {
  std::shared_ptr<const StandIn> stand_in;
  if (has_stand_ins_) {
    const Lock lock(mutex_);
    if (const auto found = stand_ins_.find(thread); found != stand_ins_.end()) stand_in = found->second;
  }
  if (!stand_in || stand_in->ended()) return std::nullopt;
  return stand_in->role;
}

Callers::Caller Callers::identify(Pid thread, bool exact) {
  // A thread in another pid namespace has no id here.
  if (thread == Pid{}) return {};
  if (std::optional<Caller> role = role_of(thread)) return std::move(*role);
  const Clock::time_point now = Clock::now();
  Entry entry;
  {
    const Lock lock(mutex_);
    if (const auto known = entries_.find(thread); known != entries_.end()) entry = known->second;
  }
  if (entry.thread && !exact && now - entry.checked < kSameProgramWithin)
    return {entry.thread->process, entry.thread->parent, std::move(entry.exe)};

  if (auto exe = entry.thread ? exe_of(*entry.thread) : fail(ESRCH)) {
    entry.exe = std::move(*exe);
  } else if (auto fresh = examine(thread)) {
    entry = std::move(*fresh);
  } else {
    return {thread, {}, {}};
  }
  entry.checked = now;

  const Lock lock(mutex_);
  entries_[thread] = entry;
  if (entries_.size() > kMostThreads) {
    entries_.erase(
        std::ranges::min_element(entries_, {}, [](const auto& each) { return each.second.checked; }));
  }
  return {entry.thread->process, entry.thread->parent, std::move(entry.exe)};
}

}  // namespace augurfs
