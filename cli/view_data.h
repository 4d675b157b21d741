#pragma once

#include "fs/inventory.h"
#include "trace/file_id.h"
#include "trace/query.h"

namespace augurfs::cli {

// What the page of `augurfs view` shows.
struct ViewData {
  struct LastUse {
    WallTime used;
    WallTime read;
    uint32_t program = 0;
  };

  // Call it when the inventory is there. It keeps the `most` latest events.
  Status read_history(const EventReader& read, size_t most);
  // Columns of numbers and names, which are safe inside a <script> element. cli/page/data.js reads them.
  [[nodiscard]] std::string json() const;

  std::string root;
  std::string under;
  Inventory inventory;
  // JSON: rows of a time, opens and hits.
  std::string hits;

  // For each item of the inventory.
  std::vector<LastUse> last_uses;
  NameTable programs;
  EventTable latest;
  uint64_t all_events = 0;
};

}  // namespace augurfs::cli
