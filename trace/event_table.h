#pragma once

#include <absl/container/flat_hash_map.h>

#include <deque>
#include <string>
#include <vector>

#include "base/checksum.h"
#include "trace/event.h"

namespace augurfs {

// Numbers each distinct name, from 0 for the empty one.
class NameTable {
 public:
  NameTable() { id_of(""); }
  NameTable(NameTable&&) noexcept = default;
  NameTable& operator=(NameTable&&) noexcept = default;

  uint32_t id_of(std::string_view name);
  [[nodiscard]] const std::string& at(uint32_t id) const { return names_[id]; }
  [[nodiscard]] uint32_t size() const { return static_cast<uint32_t>(names_.size()); }
  // For each id, the place of its name in the order of bytes.
  [[nodiscard]] std::vector<uint32_t> ranks() const;

 private:
  struct Hash {
    size_t operator()(std::string_view name) const { return hash64(name); }
  };

  std::deque<std::string> names_;
  absl::flat_hash_map<std::string_view, uint32_t, Hash> ids_;
};

enum class SortKey : uint8_t { time, path, exe, pid, uid, op, mode, size };

// Many events in little memory: each name is held once.
struct EventTable {
  struct Row {
    WallTime time;
    uint64_t size, offset, bytes_read, bytes_written;
    Pid pid, ppid;
    Uid uid;
    uint32_t gid, exe, path, target, flags, mode;
    Op op;
    Access access;
  };

  void add(const Event& event);
  // Into an event whose strings can be used again.
  void get(const Row& row, Event& event) const;
  // Rows with equal keys go by time, and then stay in the order of their adding. Time in reverse is the
  // exact reverse of that.
  void sort(SortKey key, bool reverse);
  // Drops the later rows, and the names that only they had.
  void keep_first(size_t count);

  std::vector<Row> rows;
  NameTable paths;
  NameTable programs;
};

}  // namespace augurfs
