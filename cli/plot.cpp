#include "cli/plot.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>

namespace augurfs::cli {
namespace {

constexpr double kLeft = 60;
constexpr double kWidth = 560;
constexpr double kTop = 45;
constexpr double kHeight = 340;
constexpr double kChartHeight = 450;
constexpr auto kColours = std::to_array<std::string_view>(
    {"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b3294", "#8c564b", "#1b5e20",
     "#b2182b", "#999933", "#332288", "#44aa99", "#882255", "#000000"});

std::string label(double x, double y, std::string_view anchor, std::string_view text) {
  return fmt::format("<text x='{:.1f}' y='{:.1f}' text-anchor='{}'>{}</text>\n", x, y, anchor, text);
}

std::string draw(const Chart& chart) {
  double lowest = 0.9;
  for (const Chart::Curve& curve : chart.curves) lowest = std::min(lowest, std::ranges::min(curve.values));
  const int first_tenth = static_cast<int>(std::floor(lowest * 10));
  const auto x_of = [&](size_t mark) {
    return kLeft + kWidth * (static_cast<double>(mark) + 0.5) / static_cast<double>(chart.marks.size());
  };
  const auto y_of = [&](double value) { return kTop + kHeight * (10 - 10 * value) / (10 - first_tenth); };

  std::string svg = "<g font-weight='bold'>" + label(kLeft, kTop - 18, "start", chart.title) + "</g>\n";
  for (int tenth = first_tenth; tenth <= 10; ++tenth) {
    svg += fmt::format("<path d='M{} {:.1f}h{}' stroke='#ddd'/>\n", kLeft, y_of(tenth / 10.0), kWidth);
    svg += label(kLeft - 8, y_of(tenth / 10.0) + 4, "end", fmt::format("{}%", 10 * tenth));
  }
  for (size_t i = 0; i < chart.marks.size(); ++i)
    svg += label(x_of(i), kTop + kHeight + 18, "middle", chart.marks[i]);
  svg += label(kLeft + kWidth / 2, kTop + kHeight + 40, "middle", chart.x_label);

  for (size_t c = 0; c < chart.curves.size(); ++c) {
    const Chart::Curve& curve = chart.curves[c];
    const double legend_y =
        kTop + std::min(20.0, kHeight / static_cast<double>(chart.curves.size())) * static_cast<double>(c);
    std::string path = fmt::format("M{} {:.1f}h24", kLeft + kWidth + 20, legend_y);
    std::string dots;
    for (size_t i = 0; i < curve.values.size(); ++i) {
      path += fmt::format("{}{:.1f} {:.1f}", i == 0 ? 'M' : 'L', x_of(i), y_of(curve.values[i]));
      dots += fmt::format("<circle cx='{:.1f}' cy='{:.1f}' r='1.5'/>", x_of(i), y_of(curve.values[i]));
    }
    svg += fmt::format(
        "<g stroke='{}' stroke-width='2' fill='none'><title>{}</title><path d='{}' "
        "stroke-dasharray='{}'/>{}</g>\n",
        curve.dashed ? "#666" : kColours[c % kColours.size()], curve.name, path,
        curve.dashed ? "5 4" : "none", dots);
    svg += label(kLeft + kWidth + 50, legend_y + 4, "start", curve.name);
  }
  return svg;
}

}  // namespace

std::string to_svg(const std::vector<Chart>& charts) {
  std::string svg = fmt::format(
      "<svg xmlns='http://www.w3.org/2000/svg' width='880' height='{}' font-family='sans-serif' "
      "font-size='13'>\n"
      "<rect width='100%' height='100%' fill='white'/>\n",
      kChartHeight * static_cast<double>(charts.size()));
  for (size_t i = 0; i < charts.size(); ++i) {
    svg += fmt::format("<g transform='translate(0 {})'>\n{}</g>\n", kChartHeight * static_cast<double>(i),
                       draw(charts[i]));
  }
  return svg + "</svg>\n";
}

}  // namespace augurfs::cli
