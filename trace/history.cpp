#include "trace/history.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>

#include "base/directory.h"
#include "base/file_version.h"
#include "base/format.h"
#include "base/text.h"
#include "trace/frame.h"

namespace augurfs {
namespace {

constexpr Format kFormat{"history", "AUGURHIS", 1};
constexpr std::string_view kPrefix = "history-";
constexpr uint64_t kLargestSegment = 4 * kMiB;
constexpr size_t kLargestSegmentRead = 64 * kMiB;
constexpr size_t kMostNameMemory = 8 * kMiB;
constexpr uint64_t kFullFrame = 256 * kKiB;
constexpr size_t kMostSegments = 1024;

std::string segment_name(uint64_t number) { return fmt::format("{}{:08}", kPrefix, number); }

Result<std::vector<uint64_t>> list_segments(int state) {
  std::vector<uint64_t> numbers;
  for (const std::string& name : TRY(list_names(state))) {
    const uint64_t number = number_after(name, kPrefix);
    if (name == segment_name(number)) numbers.push_back(number);
  }
  std::ranges::sort(numbers);
  return numbers;
}

// Visits each frame's number and events, until `visit` returns false. Returns how many bytes were left.
Result<uint64_t> read_segment(int state, uint64_t number,
                              const std::function<bool(uint64_t, std::vector<Event>&)>& visit) {
  const std::string name = segment_name(number);
  const std::string bytes = TRY(explain(read_file(state, name, kLargestSegmentRead), "cannot read " + name));
  const Status header = kFormat.check_header(bytes);
  if (!header && header.error().code != EBADMSG) return Failure(header.error());
  if (!header) return bytes.size();

  std::string_view rest = std::string_view(bytes).substr(Format::kHeaderBytes);
  FrameDecoder decoder;
  std::vector<Event> events;
  for (uint64_t frame = 0; !rest.empty() && decoder.next(rest, events) && visit(frame, events);) ++frame;
  return rest.size();
}

// By the checksums alone, which is much faster than decoding.
Result<uint64_t> sound_bytes_of(int state, const std::string& name) {
  const std::string bytes = TRY(read_file(state, name, kLargestSegmentRead));
  const Status header = kFormat.check_header(bytes);
  if (!header) return header.error().code == EBADMSG ? Result<uint64_t>(0) : Failure(header.error());
  std::string_view rest = std::string_view(bytes).substr(Format::kHeaderBytes);
  while (FrameDecoder::take(rest)) {
  }
  return bytes.size() - rest.size();
}

}  // namespace

Result<std::unique_ptr<HistoryWriter>> HistoryWriter::open(int state, Bytes limit) {
  auto writer = std::make_unique<HistoryWriter>(state, limit);
  const std::vector<uint64_t> numbers = TRY(list_segments(state));
  if (numbers.empty()) return writer;
  // Versions only rise, so the last segment speaks for all.
  TRY(kFormat.refuse_newer(state, segment_name(numbers.back())));
  for (const uint64_t number : numbers) {
    const auto st = stat_at(state, segment_name(number));
    writer->segments_.push_back({number, st ? static_cast<uint64_t>(st->st_size) : 0});
  }
  writer->position_ = {numbers.back() + 1, 0};
  return writer;
}

HistoryWriter::HistoryWriter(int state, Bytes limit) : state_(state), limit_(limit) {}
HistoryWriter::~HistoryWriter() = default;

void HistoryWriter::drop_torn_tails() {
  // The kernel has written out what is older than the latest change by this much.
  constexpr auto kMayBeUnwritten = 1min;
  constexpr size_t kMostLookedAt = 16;
  std::optional<WallTime> latest;
  for (size_t age = 0; age < std::min(segments_.size(), kMostLookedAt); ++age) {
    const size_t i = segments_.size() - 1 - age;
    Segment& segment = segments_[i];
    const std::string name = segment_name(segment.number);
    const auto st = stat_at(state_, name);
    if (!st) continue;
    if (!latest) latest = to_wall_time(st->st_mtim);
    if (to_wall_time(st->st_mtim) < *latest - kMayBeUnwritten) break;
    const auto sound = sound_bytes_of(state_, name);
    if (!sound || *sound == segment.bytes) continue;
    const auto file = open_at(state_, name, O_WRONLY | O_NOFOLLOW);
    if (file && ftruncate(file->get(), static_cast<off_t>(*sound)) == 0) segment.bytes = *sound;
  }
}

Status HistoryWriter::append(const Event& event) {
  if (!encoder_) encoder_ = std::make_unique<FrameEncoder>();
  encoder_->add(event);
  if (!due_) due_ = event.time + kFlushDelay;
  return encoder_->pending_bytes() >= std::min(kFullFrame, limit_.count / 16) ? flush() : Status();
}

Status HistoryWriter::flush() {
  if (!due_) return {};
  due_.reset();
  Status status = write_frame(encoder_->finish());
  if (!status || segments_.back().bytes >= std::min(kLargestSegment, limit_.count / 8) ||
      encoder_->name_memory() >= kMostNameMemory) {
    end_segment();
  }
  trim();
  return status;
}

Status HistoryWriter::write_frame(std::string frame) {
  if (!file_) {
    file_ =
        TRY(open_at(state_, segment_name(position_.segment), O_WRONLY | O_CREAT | O_EXCL | O_APPEND, 0600));
    segments_.push_back({position_.segment, 0});
    frame.insert(0, kFormat.header());
  }
  if (Status written = write_all(file_.get(), frame); !written) {
    // A full disk takes a part of it.
    std::ignore = ftruncate(file_.get(), static_cast<off_t>(segments_.back().bytes));
    return written;
  }
  segments_.back().bytes += frame.size();
  ++position_.frame;
  return {};
}

Status HistoryWriter::rewrite(const std::function<Edit(Event&)>& edit) {
  // On a full disk the latest events are lost, and erasing may be what makes room.
  std::ignore = flush();
  end_segment();
  Status status;
  for (auto segment = segments_.begin(); segment != segments_.end() && status;) {
    status = rewrite_segment(*segment, edit);
    segment = segment->bytes == 0 ? segments_.erase(segment) : segment + 1;
  }
  TRY(status);
  return check(fsync(state_));
}

Status HistoryWriter::rewrite_segment(Segment& segment, const std::function<Edit(Event&)>& edit) const {
  const std::string name = segment_name(segment.number);
  unlinkat(state_, (name + ".new").c_str(), 0);  // Left by a crash in an earlier rewriting.
  FrameEncoder encoder;
  std::string frames;
  bool changed = false;
  const auto unreadable =
      read_segment(state_, segment.number, [&](uint64_t /*frame*/, std::vector<Event>& events) {
        for (Event& event : events) {
          const Edit outcome = edit(event);
          changed = changed || outcome != Edit::kept;
          if (outcome != Edit::erased) encoder.add(event);
          if (encoder.pending_bytes() >= kFullFrame) frames += encoder.finish();
        }
        return true;
      });
  if (!unreadable) return unreadable.error().code == ENOENT ? Status() : Failure(unreadable.error());
  if (!changed && *unreadable == 0) return {};
  if (encoder.pending_bytes() > 0) frames += encoder.finish();
  if (!frames.empty()) frames.insert(0, kFormat.header());
  TRY(frames.empty() ? check(unlinkat(state_, name.c_str(), 0)) : replace_file(state_, name, frames));
  segment.bytes = frames.size();
  return {};
}

void HistoryWriter::end_segment() {
  // A full disk must not leave an empty file each second, which would push out the segments worth having.
  if (file_ && position_.frame == 0) {
    unlinkat(state_, segment_name(position_.segment).c_str(), 0);
    segments_.pop_back();
  }
  file_ = Fd();
  encoder_.reset();
  position_ = {position_.segment + 1, 0};
}

void HistoryWriter::trim() {
  while (segments_.size() > 1 && (stored_bytes() > limit_.count || segments_.size() > kMostSegments)) {
    unlinkat(state_, segment_name(segments_.front().number).c_str(), 0);
    segments_.pop_front();
  }
}

void HistoryWriter::skip_to(HistoryPosition position) {
  if (position_ < position) position_ = {position.segment + 1, 0};
}

uint64_t HistoryWriter::stored_bytes() const {
  uint64_t bytes = 0;
  for (const Segment& segment : segments_) bytes += segment.bytes;
  return bytes;
}

Result<HistorySummary> read_history(int state, HistoryPosition from,
                                    const std::function<bool(const Event&)>& visit) {
  HistorySummary summary;
  for (const uint64_t number : TRY(list_segments(state))) {
    if (number < from.segment) continue;
    bool more = true;
    const auto unreadable = read_segment(state, number, [&](uint64_t frame, std::vector<Event>& events) {
      if (HistoryPosition{number, frame} < from) return true;
      summary.events += events.size();
      return more = std::ranges::all_of(events, std::cref(visit));
    });
    if (!unreadable && unreadable.error().code == ENOENT) continue;  // Trimmed since the listing.
    if (!unreadable) return Failure(unreadable.error());
    ++summary.segments;
    if (!more) break;
    summary.unreadable_bytes += *unreadable;
  }
  return summary;
}

bool has_history(int state) {
  const auto numbers = list_segments(state);
  return numbers && !numbers->empty();
}

}  // namespace augurfs
