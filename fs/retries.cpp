#include "fs/retries.h"

#include <algorithm>

namespace augurfs {
namespace {

constexpr size_t kMostEntries = 64;
// Long enough for one lookup on a slow disk, and to outlast a doubt.
constexpr auto kLifetime = 2s;

}  // namespace

void Retries::expire(std::deque<Entry>& entries) {
  const Clock::time_point now = Clock::now();
  std::erase_if(entries, [&](const Entry& entry) { return entry.expires < now; });
  if (entries.size() > kMostEntries) entries.pop_front();
}

void Retries::begin(Pid thread, NodeId node) {
  const Lock lock(mutex_);
  std::erase_if(tries_, [&](const Entry& entry) { return entry.thread == thread; });
  tries_.push_back({thread, node, nullptr, Clock::now() + kLifetime});
  expire(tries_);
  any_tries_ = true;
}

bool Retries::in_progress(Pid thread) {
  if (!any_tries_) return false;
  const Lock lock(mutex_);
  expire(tries_);
  any_tries_ = !tries_.empty();
  return std::ranges::find(tries_, thread, &Entry::thread) != tries_.end();
}

void Retries::looked_up(Pid thread, std::optional<NodeId> node, SharedFd fd) {
  const Lock lock(mutex_);
  const auto entry = std::ranges::find(tries_, thread, &Entry::thread);
  if (entry == tries_.end()) return;
  if (node) {
    *entry = {thread, *node, std::move(fd), Clock::now() + kLifetime};
  } else {
    tries_.erase(entry);
  }
}

SharedFd Retries::found_by(Pid thread, NodeId node) {
  const Lock lock(mutex_);
  const auto entry = std::ranges::find(tries_, thread, &Entry::thread);
  return entry != tries_.end() && entry->node == node ? entry->found : nullptr;
}

std::optional<Retries::SecondTry> Retries::finish(Pid thread, NodeId node) {
  if (!in_progress(thread)) return std::nullopt;
  const Lock lock(mutex_);
  const auto entry = std::ranges::find(tries_, thread, &Entry::thread);
  if (entry == tries_.end()) return std::nullopt;
  const Entry ended = std::move(*entry);
  tries_.erase(entry);
  return ended.node == node ? std::optional(SecondTry{ended.found}) : std::nullopt;
}

bool Retries::asks_again(Pid thread, bool in_doubt, const Call& call) {
  const bool has_retried = in_progress(thread);
  const Lock lock(mutex_);
  if (!asked_.empty()) expire(asked_);
  if (const auto asked = std::ranges::find(asked_, thread, &Entry::thread); asked != asked_.end()) {
    const bool is_second_try = asked->new_name == call.new_name;
    asked->goes_on = is_second_try ? call.goes_on : std::nullopt;
    if (!asked->goes_on) asked_.erase(asked);
    if (is_second_try) return false;
  }
  if (!in_doubt || has_retried) return false;
  asked_.push_back({thread, {}, nullptr, Clock::now() + kLifetime, std::string(call.new_name)});
  return true;
}

bool Retries::ends_second_try(Pid thread, NodeId node) {
  const Lock lock(mutex_);
  expire(asked_);
  return std::erase_if(
             asked_, [&](const Entry& entry) { return entry.thread == thread && entry.goes_on == node; }) > 0;
}

void Retries::note_missing(Pid thread) {
  const Lock lock(mutex_);
  std::erase_if(asked_, [&](const Entry& entry) { return entry.thread == thread && entry.new_name.empty(); });
}

bool Retries::first_notice(Pid thread, NodeId node) {
  if (has_noticed(thread, node)) return false;
  const Lock lock(mutex_);
  notices_.push_back({thread, node, nullptr, Clock::now() + kLifetime});
  return true;
}

bool Retries::has_noticed(Pid thread, NodeId node) {
  const Lock lock(mutex_);
  expire(notices_);
  return std::ranges::any_of(
      notices_, [&](const Entry& entry) { return entry.thread == thread && entry.node == node; });
}

}  // namespace augurfs
