#include "cli/status_text.h"

#include <fmt/core.h>

#include <array>
#include <nlohmann/json.hpp>

#include "base/path.h"
#include "base/text.h"
#include "trace/when.h"

namespace augurfs::cli {
namespace {

constexpr size_t kGaugeWidth = 20;
constexpr size_t kMostSeconds = 120;

struct StatusLine {
  std::string_view label;
  std::string text;
  // How full its gauge is, if it has one.
  std::optional<double> share{};
};

// 0 for what the daemon does not report.
uint64_t figure(const Json& report, const char* group, const char* key) {
  return report.contains(group) ? report.at(group).value(key, uint64_t{0}) : 0;
}

std::string name_at(const Json& report, const char* key) { return printable(report.value(key, "")); }

std::string status_title(const Json& report) {
  const uint64_t uptime = report.at("uptime_seconds");
  const Json supervisor = report.value(Json::json_pointer("/supervisor/pid"), Json());
  return fmt::format("{} from {}, pid {}{}, up {}:{:02}:{:02}", name_at(report, "mountpoint"),
                     name_at(report, "source"), report.at("pid").get<int>(),
                     supervisor.is_number() ? ", supervisor " + supervisor.dump() : "", uptime / 3600,
                     uptime / 60 % 60, uptime % 60);
}

StatusLine anomaly_line(const Json& anomaly) {
  const double score = anomaly.at("score");
  if (anomaly.at("threshold").is_null())
    return {"anomaly", fmt::format("score {:.2f}, still learning what is usual", score), 0};
  const double threshold = anomaly.at("threshold");
  return {"anomaly",
          fmt::format("score {:.2f}, threshold {}, alarms since mounting: {}", score, threshold,
                      anomaly.at("alarms").get<uint64_t>()),
          score / threshold};
}

std::vector<StatusLine> status_lines(const Json& report) {
  const auto count = [&](const char* group, const char* key) { return figure(report, group, key); };
  const auto size = [&](const char* group, const char* key) { return format_size(count(group, key)); };
  const auto fill = [&](const char* group) {
    return ratio(count(group, "bytes"), count(group, "limit_bytes"));
  };
  const uint64_t opens = report.at("opens");
  const uint64_t used = count("prefetch", "used");

  std::vector<StatusLine> lines{
      {"opens",
       fmt::format("{}, of which {}% found a prefetch waiting", opens, opens == 0 ? 0 : 100 * used / opens),
       ratio(used, opens)},
      {"prefetch",
       fmt::format("{} issued, {} used, {} wasted", count("prefetch", "issued"), used,
                   count("prefetch", "wasted")),
       ratio(used, count("prefetch", "issued"))},
      {"cache",
       fmt::format("{} of {} in {} files, {} locked, {} pinned", size("cache", "bytes"),
                   size("cache", "limit_bytes"), count("cache", "files"), size("cache", "locked_bytes"),
                   size("cache", "pinned_bytes")),
       fill("cache")},
      {"hot",
       fmt::format("{} of {} in {} files and {} directories, {} opens served", size("hot", "bytes"),
                   size("hot", "limit_bytes"), count("hot", "files"), count("hot", "directories"),
                   count("hot", "hits")),
       fill("hot")}};
  if (report.at("hot").contains("born")) {
    lines.push_back({"born hot", fmt::format("{} files, of which {} died without reaching the source",
                                             count("hot", "born"), count("hot", "died_unwritten"))});
  }
  if (report.contains("cold")) {
    lines.push_back({"cold", fmt::format("{} files compressed, saving {}", count("cold", "files"),
                                         size("cold", "saved_bytes"))});
  }
  lines.push_back({"model", fmt::format("{}, knows {} paths", name_at(report, "predictor"),
                                        report.at("known_files").get<uint64_t>())});
  if (report.contains("able")) {
    lines.push_back(
        {"rules", fmt::format("learned from {} files; {} fetched whole, {} kept out, {} placed hot",
                              count("able", "files_learned"), count("able", "fetched_whole"),
                              count("able", "kept_out"), count("able", "placed_hot"))});
  }
  lines.push_back({"history", fmt::format("{} in {}, {} events since mounting, {} dropped",
                                          size("history", "bytes"), name_at(report, "state"),
                                          count("history", "events"), count("history", "dropped"))});
  if (report.contains("anomaly")) lines.push_back(anomaly_line(report.at("anomaly")));
  if (const uint64_t restarts = count("supervisor", "restarts")) {
    lines.push_back({"restarts", fmt::format("{}{}; the log says why", restarts,
                                             report.at("supervisor").at("cautious")
                                                 ? ", now without prediction, hot region or compression"
                                                 : "")});
  }
  for (const Json& warning : report.at("warnings"))
    lines.push_back({"warning", printable(warning.get<std::string>())});
  return lines;
}

std::string gauge_of(double share, size_t width) {
  const auto filled =
      static_cast<size_t>(std::lround(std::clamp(share, 0.0, 1.0) * static_cast<double>(width)));
  std::string gauge;
  for (size_t i = 0; i < width; ++i) gauge += i < filled ? "█" : "·";
  return gauge;
}

std::string sparkline_of(const std::vector<uint64_t>& values, uint64_t top) {
  constexpr auto kLevels = std::to_array<std::string_view>({"_", "▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"});
  std::string line;
  for (const uint64_t value : values)
    line += kLevels.at(static_cast<size_t>(std::ceil(8 * ratio(std::min(value, top), top))));
  return line;
}

// At most `width` characters.
std::string cut_to(std::string text, size_t width) {
  size_t characters = 0;
  for (size_t i = 0; i < text.size(); ++i) {
    if ((static_cast<unsigned char>(text[i]) & 0xc0U) != 0x80 && ++characters > width) text.resize(i);
  }
  return text;
}

}  // namespace

std::string status_text(const Json& report) {
  std::string text = status_title(report) + "\n";
  for (const StatusLine& line : status_lines(report))
    text += fmt::format("  {:10}{}\n", line.label, line.text);
  return text;
}

std::string LiveStatus::frame(const Json& report, const Screen& screen) {
  const auto tinted = [&](std::string_view code, const std::string& text) {
    return screen.colour ? fmt::format("\x1b[{}m{}\x1b[0m", code, text) : text;
  };
  const bool first = past_.empty();
  past_.push_back({report.at("opens"), figure(report, "prefetch", "used")});
  if (past_.size() > kMostSeconds + 1) past_.pop_front();

  const size_t seconds = std::clamp<size_t>(screen.columns, 40, kMostSeconds + 30) - 30;
  std::vector<uint64_t> opens(seconds);
  std::vector<uint64_t> hits(seconds);
  for (size_t back = 1; back <= seconds && back < past_.size(); ++back) {
    const Counts& later = past_[past_.size() - back];
    const Counts& earlier = past_[past_.size() - back - 1];
    opens[seconds - back] = later.opens - earlier.opens;
    hits[seconds - back] = later.used - earlier.used;
  }
  const uint64_t top = std::ranges::max(opens);
  std::vector<std::string> rows{
      tinted("1", status_title(report)), "",
      fmt::format("  {:10}{} {:6} a second", "opens", tinted("36", sparkline_of(opens, top)), opens.back()),
      fmt::format("  {:10}{} {:6} a second", "foreseen", tinted("32", sparkline_of(hits, top)), hits.back()),
      ""};

  const size_t gauge_width = std::min<size_t>(kGaugeWidth, std::max(screen.columns, 84U) - 78);
  for (const StatusLine& line : status_lines(report)) {
    if (line.label == "warning") {
      rows.push_back(tinted("1;33", fmt::format("  {:10}{}", line.label, line.text)));
      continue;
    }
    const bool alarming = line.label == "anomaly" && line.share >= 1;
    const std::string gauge =
        line.share ? tinted(alarming ? "31" : "36", gauge_of(*line.share, gauge_width)) + " " : "";
    rows.push_back(fmt::format("  {:10}{}{}", line.label, gauge, line.text));
  }
  rows.emplace_back();
  const std::string mountpoint = report.at("mountpoint");
  for (const Json& opened : report.value("recent", Json::array())) {
    const WallTime time(std::chrono::seconds(opened.at("time").get<int64_t>()));
    const std::string path = opened.at("path");
    rows.push_back(fmt::format("  {}  {:16} {}", tinted("2", local_time(time).substr(11)),
                               cut_to(printable(base_name(opened.value("exe", ""))), 16),
                               printable(relative_to(mountpoint, path).value_or(path))));
  }
  rows.resize(std::min<size_t>(rows.size(), std::max(screen.rows, 3U) - 2));
  rows.push_back(tinted("2", "  Ctrl-C ends this view"));

  // With wrapping off, a long line is cut at the edge. The first frame scrolls what was there out of the way.
  std::string text = (first ? std::string(screen.rows, '\n') : "") + "\x1b[H\x1b[?7l";
  for (const std::string& row : rows) text.append("\x1b[K").append(row).append("\n");
  return text + "\x1b[J\x1b[?7h";
}

}  // namespace augurfs::cli
