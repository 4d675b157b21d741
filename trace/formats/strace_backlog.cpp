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

// Nothing is known of a name that the operation does not touch.
Presence presence_of(const std::string& path, const Operation& operation) {
  if (operation.path == path) return presence_at(operation, false);
  return has_second_path(operation.verb) && operation.target == path ? presence_at(operation, true)
                                                                     : Presence();
}

bool agree(std::optional<bool> left, std::optional<bool> right) { return !left || !right || left == right; }

}  // namespace

// Among the calls on this name that it overlapped, an operation goes where the outcomes agree: where it
// explains what could not be explained without it, or else as late as it can.
size_t StraceBacklog::place_of(const Operation& operation, const std::string& path,
                               uint64_t first_line) const {
  const Presence mine = presence_of(path, operation);
  std::optional<size_t> fitting;
  size_t place = held_.size();
  // Of the call on this name at `place`.
  Presence next;
  bool overlaps = mine.after.has_value();
  for (size_t back = 1; back <= std::min(held_.size(), kFarthestMove); ++back) {
    const size_t i = held_.size() - back;
    const Held& other = held_[i];
    overlaps = overlaps && other.line > first_line && other.operation.actor.thread != operation.actor.thread;
    if (!overlaps && !next.after) break;
    const Presence previous = presence_of(path, other.operation);
    if (!previous.after) continue;
    if (agree(previous.after, mine.before) && agree(mine.after, next.before)) {
      if (!agree(previous.after, next.before)) return place;
      if (!fitting) fitting = place;
    }
    if (!overlaps) return fitting.value_or(held_.size());
    place = i;
    next = previous;
  }
  // With nothing before them, a call that found the name is best explained by one that may have made it.
  if (!mine.before && next.before == true && next.after == true) return place;
  return fitting.value_or(agree(mine.after, next.before) ? place : held_.size());
}

void StraceBacklog::add(Operation operation, uint64_t first_line, uint64_t line) {
  size_t place = place_of(operation, operation.path, first_line);
  if (has_second_path(operation.verb))
    place = std::min(place, place_of(operation, operation.target, first_line));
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
