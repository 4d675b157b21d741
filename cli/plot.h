#pragma once

#include <string>
#include <vector>

namespace augurfs::cli {

// Shares from 0 to 1, at evenly spaced marks.
struct Chart {
  struct Curve {
    std::string name;
    std::vector<double> values;
    bool dashed = false;
  };

  std::string title;
  std::string x_label;
  std::vector<std::string> marks;
  std::vector<Curve> curves;
};

// One SVG picture with the charts above one another. No text in them may need escaping.
std::string to_svg(const std::vector<Chart>& charts);

}  // namespace augurfs::cli
