#include "trace/conversion.h"

#include <sys/stat.h>

#include <array>

#include "base/checksum.h"

namespace augurfs {
namespace {

constexpr size_t kMostSessions = 16384;
constexpr auto kSessionPause = 2s;
// As in the history, only of files beyond this size are the parts that were read told.
constexpr uint64_t kReadWhole = 128 * kKiB;

struct Counterpart {
  Op op;
  Verb verb;
};

// The first match counts, in either direction.
constexpr auto kCounterparts = std::to_array<Counterpart>(
    {{Op::open, Verb::open},       {Op::create, Verb::open},   {Op::close, Verb::close},
     {Op::lookup, Verb::stat},     {Op::missing, Verb::stat},  {Op::lookup, Verb::readlink},
     {Op::lookup, Verb::touch},    {Op::list, Verb::list},     {Op::read, Verb::read},
     {Op::unlink, Verb::unlink},   {Op::rename, Verb::rename}, {Op::exchange, Verb::exchange},
     {Op::mkdir, Verb::mkdir},     {Op::rmdir, Verb::rmdir},   {Op::link, Verb::link},
     {Op::symlink, Verb::symlink}, {Op::mknod, Verb::mknod},   {Op::truncate, Verb::truncate},
     {Op::chmod, Verb::chmod},     {Op::sync, Verb::sync}});

Event bare_event(const Operation& operation, Op op) {
  const Actor& actor = operation.actor;
  return {.time = operation.time,
          .pid = actor.pid,
          .ppid = actor.ppid,
          .uid = actor.uid.value_or(Uid{}),
          .gid = actor.gid,
          .exe = actor.exe,
          .op = op,
          .path = operation.path};
}

Event opening_of(const Operation& operation) {
  const uint64_t size = operation.seen.size.value_or(0);
  if (operation.wants_directory) return bare_event(operation, Op::list);
  const bool creates = operation.creation != Creation::never && size == 0;
  Event event = bare_event(operation, creates ? Op::create : Op::open);
  event.access = operation.access;
  event.flags = operation.flags;
  event.size = size;
  if (creates && operation.permissions) event.mode = S_IFREG | *operation.permissions;
  return event;
}

// For the calls that make one event or none, whatever came before.
std::optional<Event> plain_event_of(const Operation& operation) {
  const auto* const match = std::ranges::find(kCounterparts, operation.verb, &Counterpart::verb);
  if (match == kCounterparts.end()) return std::nullopt;
  if (operation.handle != Handle::none && (match->op == Op::lookup || match->op == Op::list))
    return std::nullopt;
  Event event = bare_event(operation, match->op);
  if (event.op == Op::lookup) {
    if (operation.seen.permissions) event.mode = operation.seen.type | *operation.seen.permissions;
    event.size = operation.seen.size.value_or(0);
    return event;
  }
  event.target = operation.target;
  if (operation.permissions)
    event.mode = (event.op == Op::mkdir ? S_IFDIR : operation.seen.type) | *operation.permissions;
  if (event.op == Op::truncate) event.size = operation.range.length;
  return event;
}

}  // namespace

Operation operation_of(const Event& event) {
  const auto bounded = [](uint64_t size) { return std::min(size, Operation::kLargestSize); };
  Operation operation{.time = event.time,
                      .actor = {event.pid, event.pid, event.ppid, event.uid, event.gid, event.exe},
                      .verb = std::ranges::find(kCounterparts, event.op, &Counterpart::op)->verb,
                      .path = event.path,
                      .target = event.target,
                      .error = event.op == Op::missing ? ENOENT : 0,
                      .access = event.access,
                      .flags = event.flags & ~OpenFlag::kCached,
                      .in_hindsight = event.op == Op::read || event.op == Op::close};
  operation.follows = operation.verb != Verb::stat && operation.verb != Verb::link;
  operation.seen.type = event.mode & S_IFMT;
  if (event.mode != 0 || event.op == Op::chmod) {
    const bool sets = event.op != Op::lookup && event.op != Op::open && event.op != Op::close;
    (sets ? operation.permissions : operation.seen.permissions) = event.mode & ALLPERMS;
  }
  if (event.op == Op::create) {
    operation.creation = Creation::certain;
    if (event.access == Access::read) operation.access = Access::write;
    operation.range.length = bounded(std::max(event.size, event.bytes_written));
  } else if (event.op == Op::truncate) {
    operation.range.length = bounded(event.size);
  } else if (event.op == Op::read) {
    operation.range = {bounded(event.offset), bounded(event.bytes_read)};
    operation.at_most = true;
  } else {
    // An empty cell reads as 0 too.
    const bool measured = event.op == Op::close || (event.op == Op::lookup && event.mode != 0);
    if (event.size > 0 || measured) operation.seen.size = bounded(event.size);
    if (event.op == Op::close) operation.range.length = bounded(event.bytes_written);
  }
  return operation;
}

void EventMaker::begin(Sessions& sessions, uint64_t key, const Event& opening) {
  if (sessions.size() >= kMostSessions) end(sessions, sessions.begin());
  Event& closing = sessions[key].closing = opening;
  closing.op = Op::close;
  closing.flags = closing.mode = 0;
}

EventMaker::Sessions::iterator EventMaker::end(Sessions& sessions, Sessions::iterator session) {
  const auto& [closing, read] = session->second;
  if (closing.size > kReadWhole) {
    Event part = closing;
    part.op = Op::read;
    part.size = part.bytes_written = 0;
    part.access = Access::read;
    for (const Range& range : read.ranges()) {
      part.offset = range.offset;
      part.bytes_read = range.length;
      emit_(part);
    }
  }
  emit_(closing);
  return sessions.erase(session);
}

EventMaker::Session* EventMaker::session_of(const Operation& operation) {
  const bool by_path = operation.handle == Handle::none;
  Sessions& sessions = by_path ? by_path_ : by_handle_;
  const uint64_t key = by_path ? hash64(operation.path, static_cast<uint32_t>(operation.actor.pid))
                               : static_cast<uint64_t>(operation.handle);
  if (by_path && (operation.verb == Verb::read || operation.verb == Verb::write) && !sessions.contains(key)) {
    Event opening = bare_event(operation, Op::open);
    opening.access = operation.verb == Verb::read ? Access::read : Access::write;
    if (!operation.in_hindsight) emit_(opening);
    begin(sessions, key, opening);
  }
  const auto found = sessions.find(key);
  return found == sessions.end() ? nullptr : &found->second;
}

void EventMaker::end_idle_sessions(WallTime now) {
  if (std::chrono::abs(now - swept_) < kSessionPause) return;
  swept_ = now;
  for (auto each = by_path_.begin(); each != by_path_.end();) {
    const bool idle = std::chrono::abs(now - each->second.closing.time) > kSessionPause;
    each = idle ? end(by_path_, each) : std::next(each);
  }
}

void EventMaker::add(const Operation& operation) {
  end_idle_sessions(operation.time);
  const Verb verb = operation.verb;
  if (operation.error != 0) {
    const bool only_looks = verb == Verb::stat || verb == Verb::readlink || verb == Verb::unlink ||
                            (verb == Verb::open && operation.creation == Creation::never);
    if (operation.error == ENOENT && only_looks) emit_(bare_event(operation, Op::missing));
    if (operation.error == EINVAL && verb == Verb::readlink) emit_(bare_event(operation, Op::lookup));
    return;
  }
  if (verb == Verb::open) {
    const Event opening = opening_of(operation);
    emit_(opening);
    if (operation.handle != Handle::none && opening.op != Op::list)
      begin(by_handle_, static_cast<uint64_t>(operation.handle), opening);
    return;
  }

  if (Session* session = session_of(operation)) {
    Event& closing = session->closing;
    Range range = operation.range;
    closing.time = operation.time;
    closing.size = operation.seen.size.value_or(closing.size);
    if (operation.at_most)
      range.length = std::min(range.length, std::max(closing.size, range.offset) - range.offset);
    if (verb == Verb::read) {
      closing.bytes_read += range.length;
      session->read.add(range);
    }
    if (verb == Verb::write) closing.bytes_written += range.length;
    if (verb == Verb::truncate) closing.size = 0;
    if (range.length > 0) closing.size = std::max(closing.size, range.end());
    if (verb == Verb::close && operation.handle != Handle::none)
      end(by_handle_, by_handle_.find(static_cast<uint64_t>(operation.handle)));
  }
  if (verb == Verb::read || verb == Verb::close) return;
  if (const std::optional<Event> event = plain_event_of(operation)) emit_(*event);
}

void EventMaker::finish() {
  for (Sessions* sessions : {&by_handle_, &by_path_}) {
    while (!sessions->empty()) end(*sessions, sessions->begin());
  }
}

}  // namespace augurfs
