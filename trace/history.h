#pragma once

// The history: numbered, append-only segment files in the state folder, each readable by itself.

#include <deque>
#include <functional>
#include <memory>
#include <optional>

#include "base/fd.h"
#include "trace/event.h"

namespace augurfs {

class FrameEncoder;

// A point between two frames.
struct HistoryPosition {
  uint64_t segment = 0;
  uint64_t frame = 0;
  auto operator<=>(const HistoryPosition&) const = default;
};

enum class Edit : uint8_t { kept, changed, erased };

// Not thread-safe. One writer to a folder; readers may run beside it.
class HistoryWriter {
 public:
  // An event reaches its file this long after it happened, at most, if flush() is called when due.
  static constexpr auto kFlushDelay = 1s;

  // `state` must outlive the writer. The oldest segments are deleted to keep within `limit`.
  static Result<std::unique_ptr<HistoryWriter>> open(int state, Bytes limit);
  HistoryWriter(int state, Bytes limit);
  ~HistoryWriter();

  // Cuts off what a power cut has left of the last frames. Call it before appending.
  void drop_torn_tails();
  // On failure the unwritten events are lost, and later ones go to a new segment.
  Status append(const Event& event);
  Status flush();
  // What comes next goes to a new segment. Events that have not been flushed are lost.
  void end_segment();
  [[nodiscard]] std::optional<WallTime> flush_due() const { return due_; }

  // Shows `edit` every event, and replaces each segment, whole, in which it changed or erased any. What
  // cannot be read is dropped. Earlier positions mean nothing afterwards.
  Status rewrite(const std::function<Edit(Event&)>& edit);

  // Where the next frame goes.
  [[nodiscard]] HistoryPosition position() const { return position_; }
  // Makes sure that what is appended from now on lies at or after `position`. Call it before appending.
  void skip_to(HistoryPosition position);
  [[nodiscard]] uint64_t stored_bytes() const;

 private:
  struct Segment {
    uint64_t number;
    uint64_t bytes;
  };

  Status write_frame(std::string frame);
  Status rewrite_segment(Segment& segment, const std::function<Edit(Event&)>& edit) const;
  void trim();

  int state_;
  Bytes limit_;
  std::deque<Segment> segments_;
  HistoryPosition position_{1, 0};
  Fd file_;
  std::unique_ptr<FrameEncoder> encoder_;
  std::optional<WallTime> due_;
};

struct HistorySummary {
  uint64_t segments = 0;
  uint64_t events = 0;
  // Torn tails, and whatever follows damage within its segment.
  uint64_t unreadable_bytes = 0;
};

// Visits the events from `from` on, oldest first, until `visit` returns false.
Result<HistorySummary> read_history(int state, HistoryPosition from,
                                    const std::function<bool(const Event&)>& visit);

bool has_history(int state);

}  // namespace augurfs
