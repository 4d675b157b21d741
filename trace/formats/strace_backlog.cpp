#include "trace/formats/strace_backlog.h"

#include "base/path.h"

namespace augurfs::formats {
namespace {

constexpr size_t kMostBacklogBytes = 16 * kMiB;
constexpr size_t kFarthestMove = 256;

size_t memory_of(const Operation& operation) {
  return sizeof operation + operation.path.size() + operation.target.size() + operation.actor.exe.size();
}

// Whether a name was there before a call and after it, as far as its outcome shows.
struct Presence {
  std::optional<bool> before;
  std::optional<bool> after;
};

Presence presence_at(const Operation& operation, bool second) {
  const Verb verb = operation.verb;
  if (operation.handle != Handle::none && verb != Verb::open) return {};
  if (operation.error == ENOENT && !second) return {false, false};
  if (operation.error == EEXIST) return {true, true};
  if (operation.error != 0) return {};
  if (verb == Verb::exchange) return {true, true};
  if (second) return {verb == Verb::link ? std::optional(false) : std::nullopt, true};
  if (verb == Verb::unlink || verb == Verb::rmdir || verb == Verb::rename) return {true, false};
  if (verb == Verb::mkdir || verb == Verb::mknod || verb == Verb::symlink ||
      operation.creation == Creation::certain)
    return {false, true};
  return {operation.creation == Creation::if_absent ? std::nullopt : std::optional(true), true};
}

// Whether `later`, which returned after `earlier` but overlapped it, must have taken effect first.
bool took_effect_first(const Operation& later, const Operation& earlier) {
  for (const bool mine : {false, true}) {
    for (const bool theirs : {false, true}) {
      if ((mine && !has_second_path(later.verb)) || (theirs && !has_second_path(earlier.verb))) continue;
      if ((mine ? later.target : later.path) != (theirs ? earlier.target : earlier.path)) continue;
      const Presence me = presence_at(later, mine);
      const Presence other = presence_at(earlier, theirs);
      if (!me.after || !other.after) continue;
      if (me.before ? me.before != other.after : other.before == true && other.after == true) return true;
    }
  }
  return false;
}

}  // namespace

void StraceBacklog::add(Operation operation, uint64_t first_line, uint64_t line) {
  size_t place = held_.size();
  for (size_t i = held_.size(); i-- > 0 && held_.size() - i < kFarthestMove;) {
    const Held& other = held_[i];
    if (other.line <= first_line || other.operation.actor.thread == operation.actor.thread) break;
    if (took_effect_first(operation, other.operation)) place = i;
  }
  held_bytes_ += memory_of(operation);
  held_.insert(held_.begin() + static_cast<ptrdiff_t>(place), {std::move(operation), line});
  while (held_bytes_ > kMostBacklogBytes) release();
}

void StraceBacklog::finish() {
  while (!held_.empty()) release();
}

void StraceBacklog::learn_place(const std::string& relative, const std::string& absolute) {
  if (!start_.empty() || relative.starts_with('/')) return;
  const std::string below = tidy_path(relative);
  if (below == ".") {
    start_ = absolute;
  } else if (absolute.ends_with("/" + below)) {
    start_ = absolute.substr(0, std::max<size_t>(1, absolute.size() - below.size() - 1));
  }
}

void StraceBacklog::learn_user(Uid uid) {
  if (!user_) user_ = uid;
}

std::string StraceBacklog::spelled(const std::string& path) const {
  if (start_.empty()) return path;
  if (!stays_relative_) return path.starts_with('/') ? path : join(start_, path);
  const std::optional<std::string_view> inside = relative_to(start_, path);
  return inside ? join(".", *inside) : path;
}

void StraceBacklog::release() {
  Operation& operation = held_.front().operation;
  held_bytes_ -= memory_of(operation);
  if (start_.empty() && !operation.path.starts_with('/')) stays_relative_ = true;
  operation.path = spelled(operation.path);
  if (has_second_path(operation.verb)) operation.target = spelled(operation.target);
  if (!operation.actor.uid) operation.actor.uid = user_;
  output_.emit(operation);
  held_.pop_front();
}

}  // namespace augurfs::formats
