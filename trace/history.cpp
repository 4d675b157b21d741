#include "trace/history.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>

#include "base/directory.h"
#include "base/format.h"
#include "base/text.h"
#include "trace/frame.h"

namespace augurfs {
namespace {

constexpr Format kFormat{"history", "AUGURHIS", 1};
constexpr std::string_view kPrefix = "history-";
constexpr uint64_t kLargestSegment = 4 * kMiB;
constexpr size_t kLargestSegmentRead = 64 * kMiB;
constexpr size_t kMostNameMemory = 16 * kMiB;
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

Status HistoryWriter::append(const Event& event) {
  if (!encoder_) encoder_ = std::make_unique<FrameEncoder>();
  encoder_->add(event);
  if (!due_) due_ = event.time + kFlushDelay;
  return encoder_->pending_bytes() >= std::min(256 * kKiB, limit_.count / 16) ? flush() : Status();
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
  TRY(write_all(file_.get(), frame));
  segments_.back().bytes += frame.size();
  ++position_.frame;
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
    const auto bytes = read_file(state, segment_name(number), kLargestSegmentRead);
    if (!bytes && bytes.error().code == ENOENT) continue;  // Trimmed since the listing.
    if (!bytes) return explain(bytes.error(), "cannot read " + segment_name(number));
    ++summary.segments;

    std::string_view rest = *bytes;
    const Status header = kFormat.check_header(rest);
    if (!header && header.error().code != EBADMSG) return Failure(header.error());
    if (header) rest.remove_prefix(Format::kHeaderBytes);
    FrameDecoder decoder;
    for (HistoryPosition at{number, 0}; header && !rest.empty(); ++at.frame) {
      const auto events = decoder.next(rest);
      if (!events) break;
      if (at < from) continue;
      summary.events += events->size();
      if (!std::ranges::all_of(*events, visit)) return summary;
    }
    summary.unreadable_bytes += rest.size();
  }
  return summary;
}

bool has_history(int state) {
  const auto numbers = list_segments(state);
  return numbers && !numbers->empty();
}

}  // namespace augurfs
