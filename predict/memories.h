#pragma once

#include <functional>

#include "base/codec.h"
#include "predict/context_table.h"
#include "trace/file_id.h"

namespace augurfs {

// What has followed one context.
struct Memory {
  static constexpr size_t kFiles = 5;
  static constexpr unsigned kDepth = 10;

  void add(FileId file);
  // A bit for each of the last ten times at which the i-th file came; bit 0 is the latest.
  [[nodiscard]] unsigned times(size_t i) const { return (all_times >> (i * kDepth)) & ((1U << kDepth) - 1); }
  // The latest first.
  [[nodiscard]] std::span<const FileId> named() const {
    size_t different = 0;
    while (different < kFiles && times(different) != 0) ++different;
    return std::span(files).first(different);
  }

  std::array<FileId, kFiles> files{};
  uint64_t all_times = 0;
  uint8_t count = 0;
};

// The memories of many contexts, by their hashes. It is lossy, as a ContextTable is. Most contexts have only
// ever been followed by one file, and those take a quarter of the room.
class Memories {
 public:
  explicit Memories(size_t capacity) : briefs_(capacity), varied_(capacity / 2) {}

  // Has the processor load what find() will need for these.
  void prefetch(std::span<const uint64_t> keys) const;
  // Null if the context is not known. The result may lie in `spare`, and lasts until the next change.
  [[nodiscard]] const Memory* find(uint64_t key, Memory& spare) const;

  // Returns whether the context was known. If not, nothing is done.
  bool add_if_known(uint64_t key, FileId next);
  void add_new(uint64_t key, FileId next);
  // Drops the contexts that name no file which is still known.
  void prune(const std::function<bool(FileId)>& is_known);

  [[nodiscard]] size_t size() const { return briefs_.size(); }
  [[nodiscard]] size_t memory_bytes() const { return briefs_.memory_bytes() + varied_.memory_bytes(); }

  void save(Encoder& out) const;
  void load(Decoder& in);

 private:
  struct Brief {
    Brief() = default;
    explicit Brief(const Memory& memory);
    [[nodiscard]] FileId latest() const { return std::bit_cast<FileId>(halves); }

    // A FileId would be aligned, and make a slot half as large again.
    std::array<uint32_t, 2> halves{};
    uint8_t count = 0;
    // The whole memory is in varied_, unless it has been pushed out of that.
    bool is_varied = false;
  };

  const Memory& expand(uint64_t key, const Brief& brief, Memory& spare) const;
  void store(uint64_t key, const Memory& memory, Brief& brief);

  ContextTable<Brief> briefs_;
  ContextTable<Memory> varied_;
};

}  // namespace augurfs
