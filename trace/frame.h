#pragma once

// Turns events into the frames of one history segment, and back. See docs/history.md.

#include <absl/container/flat_hash_map.h>

#include <array>
#include <string>
#include <vector>

#include "base/codec.h"
#include "base/deflate.h"
#include "trace/event.h"

namespace augurfs {

// Stored times are whole multiples of this.
using HistoryTick = std::chrono::milliseconds;

namespace frame {
// Like values are stored together, which is what lets zlib find the repeats.
enum Column : uint8_t { kTimes, kKinds, kActors, kFiles, kDetails, kColumns };
}  // namespace frame

class FrameEncoder {
 public:
  void add(const Event& event);
  // The frame that holds all events added since the last one.
  std::string finish();

  [[nodiscard]] size_t pending_bytes() const;
  // Of all frames so far: the memory that the names take here, and their share of the stored bytes.
  [[nodiscard]] size_t name_memory() const { return name_memory_; }
  [[nodiscard]] size_t stored_name_bytes() const { return stored_name_bytes_; }

 private:
  void add_name(frame::Column column, const std::string& name);

  absl::flat_hash_map<std::string, uint32_t> ids_;
  Event previous_;
  int64_t previous_tick_ = 0;
  size_t name_memory_ = 0;
  size_t stored_name_bytes_ = 0;
  Encoder names_;
  std::array<Encoder, frame::kColumns> columns_;
  Deflater name_stream_{Effort::usual};
  Deflater event_stream_{Effort::usual};
};

class FrameDecoder {
 public:
  // Takes one frame off the front of `bytes` and returns its body, if its checksum is right.
  static Result<std::string_view> take(std::string_view& bytes);

  // Takes one frame off the front of `bytes`. EBADMSG if it is torn or damaged; no later frame can be read.
  Result<std::vector<Event>> next(std::string_view& bytes);
  // The same, and faster: the events' memory is used again.
  Status next(std::string_view& bytes, std::vector<Event>& events);

 private:
  void read_event(std::array<Decoder, frame::kColumns>& columns, Decoder& names, Event& event);
  const std::string& read_name(Decoder& column, Decoder& names);

  std::vector<std::string> names_;
  Event previous_;
  uint64_t tick_ = 0;
  Inflater name_stream_;
  Inflater event_stream_;
};

}  // namespace augurfs
