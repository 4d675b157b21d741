#pragma once

#include <absl/container/flat_hash_map.h>

#include <vector>

#include "trace/file_id.h"

namespace augurfs {

// The size of a simulated cache.
struct Capacity {
  enum class Unit : uint8_t { files, bytes };

  uint64_t amount = 0;
  Unit unit = Unit::files;

  auto operator<=>(const Capacity&) const = default;
};

// What a simulation has to know of a whole trace before it starts. It takes 8 bytes a reference, and 16 while
// the optimum is worked out.
class TraceFacts {
 public:
  void observe(const Event& event);
  // Call once all is observed. That share of the files, the least used, is taken to be compressed.
  void finish(double compressed_share);

  [[nodiscard]] uint64_t references() const { return sequence_.size(); }
  [[nodiscard]] bool knows_sizes() const { return usual_size_ > 0; }
  // A file whose size the trace never gives has the median size.
  [[nodiscard]] uint64_t weight(FileId file, Capacity::Unit unit) const;
  [[nodiscard]] bool is_compressed(FileId file) const;

  // These count from reference number `from` on. What no cache can hit unless it guesses an unseen name:
  [[nodiscard]] uint64_t first_uses(uint64_t from) const;
  // The hits of a cache that prefetches nothing, and evicts the file that is needed furthest ahead (Belady).
  // That is the optimum where capacity is counted in files, and close to it in bytes.
  [[nodiscard]] uint64_t optimal_hits(Capacity capacity, uint64_t from) const;

 private:
  struct File {
    uint64_t size = 0;
    uint64_t uses = 0;
    uint64_t first_use = 0;
    bool compressed = false;
  };

  absl::flat_hash_map<FileId, File> files_;
  std::vector<FileId> sequence_;
  uint64_t usual_size_ = 0;
};

}  // namespace augurfs
