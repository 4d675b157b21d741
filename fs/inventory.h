#pragma once

// A list of all that lies under a directory of the source. It is taken beneath the mount, so it leaves no
// event in the history and changes no access time.

#include <functional>
#include <string>
#include <vector>

#include "base/fd.h"

namespace augurfs {

enum class Held : uint8_t { plain, cached, hot, cold };

// The first item is the top. Each directory comes before what it holds, and its entries come together.
struct Inventory {
  static constexpr size_t kMostItems = 2'000'000;

  struct Item {
    std::string name;
    uint32_t parent = 0;
    uint32_t mode = 0;
    uint32_t uid = 0;
    uint32_t gid = 0;
    uint64_t size = 0;
    // In seconds since the epoch.
    int64_t accessed = 0;
    int64_t modified = 0;
    Held held = Held::plain;
  };

  struct Rules {
    // True for the paths to leave out, with all that lies under them.
    std::function<bool(const std::string&)> skips;
    std::function<Held(const Stat&)> held;
  };

  // It follows no symbolic link. Past kMostItems the deepest levels are cut.
  static Result<Inventory> take(int source, const std::string& top, const Rules& rules);

  [[nodiscard]] std::string encode() const;
  static Result<Inventory> decode(std::string_view bytes);

  std::vector<Item> items;
  // Directories whose contents are missing: unreadable, or past the limit.
  uint64_t unlisted = 0;
};

}  // namespace augurfs
