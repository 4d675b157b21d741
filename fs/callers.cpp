#include "fs/callers.h"

#include <fmt/core.h>

#include <algorithm>

#include "base/text.h"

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

Callers::Caller Callers::identify(Pid thread, bool exact) {
  // A thread in another pid namespace has no id here.
  if (thread == Pid{}) return {};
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
