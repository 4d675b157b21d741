#include "trace/csv_reader.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cctype>

#include "trace/cells.h"
#include "trace/columns.h"

namespace augurfs {
namespace {

constexpr uint64_t kMostLinesBeforeHeader = 20;

// Splits rows into cells. A quoted cell may hold the separator, doubled quotes and line ends.
class RowReader {
 public:
  explicit RowReader(TextInput& input) : input_(input) {}

  // Finds the row that names a column "path", and with it the separator. Returns its cells in lower case.
  Result<std::vector<std::string>> read_header() {
    while (input_.line_number() < kMostLinesBeforeHeader) {
      const std::optional<std::string_view> line = TRY(input_.next_line());
      if (!line) break;
      for (const char separator : {',', ';', '\t', '|'}) {
        separator_ = separator;
        count_ = 0;
        split_line(*line, false);
        std::vector<std::string> names;
        for (const std::string& cell : cells()) names.push_back(lower_case(trimmed(cell)));
        if (std::ranges::find(names, "path") == names.end()) continue;
        padded_ = std::ranges::any_of(cells(), [](const std::string& cell) { return trimmed(cell) != cell; });
        return names;
      }
      above_.emplace_back(input_.line_number(), *line);
    }
    return fail(EINVAL,
                "no row names a column 'path'; give a CSV with the header time,pid,uid,exe,op,path, "
                "or JSON Lines, or the output of strace, fatrace, SEER or nfsdump");
  }

  // Makes each line above the header the row in turn, and returns false after the last.
  bool recall_row() {
    if (above_.empty()) return false;
    count_ = 0;
    first_line_ = above_.back().first;
    split_line(above_.back().second, false);
    above_.pop_back();
    return true;
  }

  // False at the end.
  Result<bool> read_row() {
    count_ = 0;
    for (bool quoted = false, first = true; first || quoted; first = false) {
      if (quoted) cells_[count_ - 1] += input_.line_end();
      const std::optional<std::string_view> line = TRY(input_.next_line());
      if (first) first_line_ = input_.line_number();
      if (!line && first) return false;
      if (!line || (quoted && cells_[count_ - 1].size() > TextInput::kLongestLine) ||
          count_ > TextInput::kLongestLine) {
        return fail(EINVAL,
                    fmt::format("a quote on line {} is never closed; close or double it", first_line_));
      }
      quoted = split_line(*line, quoted);
    }
    return true;
  }

  [[nodiscard]] std::span<const std::string> cells() const { return std::span(cells_).first(count_); }
  [[nodiscard]] uint64_t first_line() const { return first_line_; }
  // The header has spaces around its names, so those around a path are no part of it.
  [[nodiscard]] bool padded() const { return padded_; }

 private:
  void begin_cell() {
    if (count_ == cells_.size()) cells_.emplace_back();
    cells_[count_++].clear();
  }

  // Returns whether the line ends inside quotes.
  bool split_line(std::string_view line, bool quoted) {
    if (!quoted) begin_cell();
    while (true) {
      std::string& cell = cells_[count_ - 1];
      const size_t text = cell.empty() && !quoted ? line.find_first_not_of(' ') : std::string_view::npos;
      if (text != std::string_view::npos && line[text] == '"') {
        quoted = true;
        line.remove_prefix(text + 1);
      }
      const size_t end = line.find(quoted ? '"' : separator_);
      cell += line.substr(0, end);
      if (end == std::string_view::npos) return quoted;
      line.remove_prefix(end + 1);
      if (!quoted) {
        begin_cell();
      } else if (line.starts_with('"')) {
        cell += '"';
        line.remove_prefix(1);
      } else {
        quoted = false;
      }
    }
  }

  TextInput& input_;
  char separator_ = ',';
  bool padded_ = false;
  uint64_t first_line_ = 0;
  std::vector<std::pair<uint64_t, std::string>> above_;
  // Those past the count keep their memory for the next row.
  std::vector<std::string> cells_;
  size_t count_ = 0;
};

// Empties the event, but keeps the memory of its strings.
void reset(Event& event) {
  event = {.exe = std::move(event.exe), .path = std::move(event.path), .target = std::move(event.target)};
  for (std::string* text : {&event.exe, &event.path, &event.target}) text->clear();
}

Status read_event(const RowReader& row, const std::vector<const ColumnReader*>& readers, Event& event) {
  reset(event);
  const std::span<const std::string> cells = row.cells();
  for (size_t i = 0; i < cells.size(); ++i) {
    const std::string_view text = trimmed(cells[i]);
    const bool is_time = i < readers.size() && readers[i] != nullptr && readers[i]->name == "time";
    if (text.empty() && !is_time) continue;
    if (i >= readers.size()) return fail(EINVAL, "it has more cells than the header");
    const ColumnReader* reader = readers[i];
    if (reader == nullptr) continue;
    std::string_view value = reader->keeps_spaces && !row.padded() ? cells[i] : text;
    if (value.starts_with('\'') && looks_like_formula(value)) value.remove_prefix(1);
    TRY(reader->fill(value, event));
  }
  return event.path.empty() ? fail(EINVAL, "it has no path") : Status();
}

}  // namespace

Result<Unreadable> read_csv(TextInput& input, const std::function<bool(const Event&)>& visit) {
  RowReader row(input);
  std::vector<const ColumnReader*> readers;
  for (const std::string& name : TRY(row.read_header())) {
    const ColumnReader* const reader = find_column(name);
    if (reader != nullptr && std::ranges::find(readers, reader) != readers.end())
      return fail(EINVAL, "two columns are called '" + name + "'; remove one");
    readers.push_back(reader);
  }

  Unreadable unreadable;
  Event event;
  while (row.recall_row()) {
    if (row.cells().size() != readers.size() || !read_event(row, readers, event)) continue;
    // A title in the column of paths reads as one.
    const auto filled =
        std::ranges::count_if(row.cells(), [](const std::string& cell) { return !trimmed(cell).empty(); });
    if (filled > 1 || event.path.find('/') != std::string::npos)
      unreadable.add(row.first_line(), "it lies above the header");
  }
  while (TRY(row.read_row())) {
    if (std::ranges::all_of(row.cells(), [](const std::string& cell) { return trimmed(cell).empty(); }))
      continue;
    if (const Status status = read_event(row, readers, event); status) {
      if (!visit(event)) break;
    } else {
      unreadable.add(row.first_line(), status.error().text());
    }
  }
  return unreadable;
}

}  // namespace augurfs
