#pragma once

#include <fmt/core.h>

#include <algorithm>
#include <string>
#include <vector>

namespace augurfs::cli {

// Rows of ASCII cells, with the first column aligned left and the others right.
using Table = std::vector<std::vector<std::string>>;

inline std::string percent(double share) { return fmt::format("{:.1f}%", 100 * share); }

inline std::string to_text(const Table& table) {
  std::vector<size_t> widths;
  for (const auto& row : table) {
    widths.resize(std::max(widths.size(), row.size()));
    for (size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], row[i].size());
  }
  std::string text;
  for (const auto& row : table) {
    for (size_t i = 0; i < row.size(); ++i) {
      const std::string padding(widths[i] - row[i].size(), ' ');
      text += i == 0 ? row[i] + padding : "  " + padding + row[i];
    }
    text += '\n';
  }
  return text;
}

}  // namespace augurfs::cli
