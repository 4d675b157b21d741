#include "trace/frame.h"

#include <algorithm>

#include "base/checksum.h"

namespace augurfs {
namespace {

using namespace frame;

constexpr size_t kLargestFrame = 64 * kMiB;
constexpr size_t kMemoryPerName = 64;
constexpr uint64_t kLastTick = std::chrono::floor<HistoryTick>(WallTime::max().time_since_epoch()).count();

// The kind of an event: its op in the low five bits, then these.
constexpr uint64_t kOpMask = 31;
constexpr uint64_t kNewActor = 32;
constexpr uint64_t kHasDetails = 64;

enum Detail : uint8_t { kAccess, kFlags, kMode, kSize, kOffset, kRead, kWritten, kTarget };
using Numbers = std::array<uint64_t, kTarget>;

constexpr uint64_t bit(size_t detail) { return uint64_t{1} << detail; }

Numbers numbers_of(const Event& event) {
  return {static_cast<uint64_t>(event.access),
          event.flags,
          event.mode,
          event.size,
          event.offset,
          event.bytes_read,
          event.bytes_written};
}

void copy_actor(const Event& from, Event& to) {
  to.pid = from.pid;
  to.ppid = from.ppid;
  to.uid = from.uid;
  to.gid = from.gid;
  to.exe = from.exe;
}

}  // namespace

void FrameEncoder::add(const Event& event) {
  const int64_t tick =
      std::max<int64_t>(0, std::chrono::floor<HistoryTick>(event.time.time_since_epoch()).count());
  columns_[kTimes].signed_number(tick - std::exchange(previous_tick_, tick));

  const bool new_actor = event.pid != previous_.pid || event.ppid != previous_.ppid ||
                         event.uid != previous_.uid || event.gid != previous_.gid ||
                         event.exe != previous_.exe;
  if (new_actor) {
    columns_[kActors].signed_number(static_cast<int64_t>(event.pid) - static_cast<int64_t>(previous_.pid));
    columns_[kActors].number(static_cast<uint32_t>(event.ppid));
    columns_[kActors].number(static_cast<uint32_t>(event.uid));
    columns_[kActors].number(event.gid);
    add_name(kActors, event.exe);
    copy_actor(event, previous_);
  }
  add_name(kFiles, event.path);

  const Numbers numbers = numbers_of(event);
  uint64_t present = event.target.empty() ? 0 : bit(kTarget);
  for (size_t i = 0; i < numbers.size(); ++i) present |= numbers[i] != 0 ? bit(i) : 0;
  if (present != 0) columns_[kDetails].number(present);
  for (const uint64_t number : numbers) {
    if (number != 0) columns_[kDetails].number(number);
  }
  if (!event.target.empty()) add_name(kDetails, event.target);

  columns_[kKinds].number(static_cast<uint64_t>(event.op) | (new_actor ? kNewActor : 0) |
                          (present != 0 ? kHasDetails : 0));
}

void FrameEncoder::add_name(Column column, const std::string& name) {
  const auto [entry, added] = ids_.try_emplace(name, static_cast<uint32_t>(ids_.size() + 1));
  columns_[column].number(added ? 0 : entry->second);
  if (!added) return;
  names_.text(name);
  name_memory_ += name.size() + kMemoryPerName;
}

size_t FrameEncoder::pending_bytes() const {
  size_t bytes = names_.bytes().size();
  for (const Encoder& column : columns_) bytes += column.bytes().size();
  return bytes;
}

std::string FrameEncoder::finish() {
  Encoder table;
  for (Encoder& column : columns_) {
    table.text(column.bytes());
    column.clear();
  }
  const std::string names = name_stream_.piece(names_.bytes());
  stored_name_bytes_ += names.size();
  names_.clear();

  Encoder body;
  body.text(names);
  body.raw(event_stream_.piece(table.bytes()));
  Encoder out;
  out.text(body.bytes());
  out.word32(hash32(out.bytes()));
  return out.bytes();
}

Result<std::vector<Event>> FrameDecoder::next(std::string_view& bytes) {
  std::vector<Event> events;
  TRY(next(bytes, events));
  return events;
}

Result<std::string_view> FrameDecoder::take(std::string_view& bytes) {
  Decoder in(bytes);
  const std::string_view body = in.text();
  const uint32_t expected = hash32(bytes.substr(0, bytes.size() - in.rest().size()));
  if (in.word32() != expected || !in.ok()) return fail(EBADMSG);
  bytes = in.rest();
  return body;
}

Status FrameDecoder::next(std::string_view& bytes, std::vector<Event>& events) {
  std::string_view rest = bytes;
  Decoder body(TRY(take(rest)));
  const std::string name_bytes = TRY(name_stream_.piece(body.text(), kLargestFrame));
  const std::string table_bytes = TRY(event_stream_.piece(body.rest(), kLargestFrame));
  Decoder names(name_bytes);
  Decoder table(table_bytes);
  std::array<Decoder, kColumns> columns;
  for (Decoder& column : columns) column = Decoder(table.text());

  const auto sound = [&] { return table.ok() && names.ok() && std::ranges::all_of(columns, &Decoder::ok); };
  size_t count = 0;
  for (; !columns[kKinds].rest().empty() && sound(); ++count)
    read_event(columns, names, count < events.size() ? events[count] : events.emplace_back());
  events.resize(count);
  if (!sound()) return fail(EBADMSG);
  bytes = rest;
  return {};
}

void FrameDecoder::read_event(std::array<Decoder, kColumns>& columns, Decoder& names, Event& event) {
  tick_ += static_cast<uint64_t>(columns[kTimes].signed_number());
  if (tick_ > kLastTick) tick_ = columns[kTimes].reject();
  event.time = WallTime(HistoryTick(static_cast<int64_t>(tick_)));

  const uint64_t kind = columns[kKinds].number();
  if ((kind & kOpMask) > static_cast<uint64_t>(kLastOp)) columns[kKinds].reject();
  event.op = static_cast<Op>(kind & kOpMask);

  if ((kind & kNewActor) != 0) {
    Decoder& actors = columns[kActors];
    previous_.pid = Pid{static_cast<uint32_t>(previous_.pid) + static_cast<uint32_t>(actors.signed_number())};
    previous_.ppid = Pid{static_cast<uint32_t>(actors.number())};
    previous_.uid = Uid{static_cast<uint32_t>(actors.number())};
    previous_.gid = static_cast<uint32_t>(actors.number());
    previous_.exe = read_name(actors, names);
  }
  copy_actor(previous_, event);
  event.path = read_name(columns[kFiles], names);

  Decoder& details = columns[kDetails];
  const uint64_t present = (kind & kHasDetails) != 0 ? details.number() : 0;
  Numbers numbers{};
  for (size_t i = 0; i < numbers.size(); ++i) numbers[i] = (present & bit(i)) != 0 ? details.number() : 0;
  event.access = static_cast<Access>(numbers[kAccess] & 3U);
  event.flags = static_cast<uint32_t>(numbers[kFlags]);
  event.mode = static_cast<uint32_t>(numbers[kMode]);
  event.size = numbers[kSize];
  event.offset = numbers[kOffset];
  event.bytes_read = numbers[kRead];
  event.bytes_written = numbers[kWritten];
  event.target.clear();
  if ((present & bit(kTarget)) != 0) event.target = read_name(details, names);
}

const std::string& FrameDecoder::read_name(Decoder& column, Decoder& names) {
  const uint64_t id = column.number_up_to(names_.size());
  return id == 0 ? names_.emplace_back(names.text()) : names_[id - 1];
}

}  // namespace augurfs
