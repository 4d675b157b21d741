#include "cli/query_output.h"

#include <fmt/core.h>

#include <cstdio>
#include <thread>

#include "base/path.h"
#include "base/text.h"
#include "base/thread.h"
#include "trace/export.h"
#include "trace/when.h"

namespace augurfs::cli {
namespace {

constexpr size_t kRowsInAPart = 4096;
constexpr size_t kPartsAtOnce = 16;
constexpr size_t kWidestProgram = 24;

// Appends the rows from `first` up to `end`.
using RowWriter = std::function<void(size_t first, size_t end, std::string& out)>;

// Making the text takes longer than finding the rows, so every core helps.
void write_rows(size_t count, const RowWriter& write) {
  std::vector<std::string> parts(kPartsAtOnce);
  for (size_t done = 0; done < count && std::ferror(stdout) == 0; done += kPartsAtOnce * kRowsInAPart) {
    const size_t wanted = std::min(kPartsAtOnce, (count - done + kRowsInAPart - 1) / kRowsInAPart);
    in_parallel("augur-print", std::max(1U, std::thread::hardware_concurrency()), wanted, [&](size_t i) {
      const size_t first = done + i * kRowsInAPart;
      parts[i].clear();
      write(first, std::min(count, first + kRowsInAPart), parts[i]);
    });
    for (size_t i = 0; i < wanted; ++i)
      std::ignore = std::fwrite(parts[i].data(), 1, parts[i].size(), stdout);
  }
}

void write_json_rows(size_t count, RowFormat format, const std::function<std::string(size_t, Event&)>& row) {
  const bool as_array = format == RowFormat::json;
  if (as_array) fmt::print("[");
  write_rows(count, [&](size_t first, size_t end, std::string& out) {
    Event scratch;
    for (size_t i = first; i < end; ++i) out.append(as_array && i > 0 ? "," : "").append(row(i, scratch));
  });
  if (as_array) fmt::print("]\n");
}

// Some spreadsheets begin a cell after a semicolon, whatever the file's separator.
std::string inert_cell(std::string_view name) {
  const auto starts_formula = [](std::string_view text) {
    const size_t first = text.find_first_not_of(" \"");
    return first != std::string_view::npos &&
           std::string_view("=+-@").find(text[first]) != std::string_view::npos;
  };
  std::string cell = printable(name);
  for (size_t at = cell.find(';'); at != std::string::npos; at = cell.find(';', at + 1)) {
    if (starts_formula(std::string_view(cell).substr(at + 1))) cell.replace(at, 1, "\\x3b");
  }
  return starts_formula(cell) ? "'" + cell : cell;
}

std::string quoted_cell(std::string_view name) {
  std::string cell = "\"";
  for (const char c : inert_cell(name)) cell.append(c == '"' ? 2 : 1, c);
  return cell + '"';
}

std::string program_label(const std::string& exe) {
  return exe.empty() ? "?" : printable(exe.starts_with('[') ? exe : base_name(exe));
}

template <typename Show>
std::vector<std::string> shown_names(const NameTable& names, const Show& show) {
  std::vector<std::string> shown;
  shown.reserve(names.size());
  for (uint32_t id = 0; id < names.size(); ++id) shown.push_back(show(names.at(id)));
  return shown;
}

void print_events_as_csv(const EventTable& table, const std::string& root) {
  const auto programs = shown_names(table.programs, inert_cell);
  const auto paths = shown_names(table.paths, [&](const auto& path) { return inert_cell(join(root, path)); });
  fmt::print("{}", csv_header());
  write_rows(table.rows.size(), [&](size_t first, size_t end, std::string& out) {
    Event event;
    for (const EventTable::Row& row : std::span(table.rows).subspan(first, end - first)) {
      table.get(row, event);
      event.exe = programs[row.exe];
      event.path = paths[row.path];
      if (row.target != 0)
        event.target = has_second_path(row.op) ? paths[row.target] : inert_cell(event.target);
      out += csv_row(event, "");
    }
  });
}

void print_events_as_table(const EventTable& table, const std::string& root) {
  const auto programs = shown_names(table.programs, program_label);
  const auto paths = shown_names(table.paths, [&](const auto& path) { return printable(join(root, path)); });
  size_t width = std::string_view("Program").size();
  for (const std::string& program : programs)
    width = std::max(width, std::min(program.size(), kWidestProgram));

  fmt::print("{:19}  {:{}}  {:>7}  {:8}  Path\n", "Time", "Program", width, "Pid", "Action");
  write_rows(table.rows.size(), [&](size_t first, size_t end, std::string& out) {
    absl::flat_hash_map<std::tuple<int64_t, Pid, uint32_t>, std::string> leads;
    for (const EventTable::Row& row : std::span(table.rows).subspan(first, end - first)) {
      std::string& lead = leads[{row.time.time_since_epoch() / 1s, row.pid, row.exe}];
      if (lead.empty()) {
        lead = fmt::format("{}  {:{}}  {:7}  ", local_time(row.time), programs[row.exe], width,
                           static_cast<uint32_t>(row.pid));
      }
      std::string action(name_of(row.op));
      if (row.op == Op::open) action.append(" ").append(name_of(row.access));
      action.resize(10, ' ');
      out.append(lead).append(action).append(paths[row.path]);
      if (row.target != 0)
        out.append(" -> ").append(has_second_path(row.op) ? paths[row.target]
                                                          : printable(table.paths.at(row.target)));
      out += '\n';
    }
  });
}

}  // namespace

void print_events(const EventTable& table, const std::string& root, RowFormat format) {
  if (format == RowFormat::csv) {
    print_events_as_csv(table, root);
  } else if (format != RowFormat::table) {
    write_json_rows(table.rows.size(), format, [&](size_t i, Event& event) {
      table.get(table.rows[i], event);
      return json_row(event, root);
    });
  } else if (table.rows.empty()) {
    fmt::print("nothing in the history matches\n");
  } else {
    print_events_as_table(table, root);
  }
}

void print_files(const std::vector<FileSummary>& files, const std::string& root, RowFormat format) {
  if (format == RowFormat::csv) {
    fmt::print("path,events,first,last,exe,gone\n");
    for (const FileSummary& file : files) {
      fmt::print("{},{},{:.3f},{:.3f},{},{}\n", quoted_cell(join(root, file.path)), file.events,
                 seconds_since_epoch(file.first), seconds_since_epoch(file.last), quoted_cell(file.exe),
                 file.gone);
    }
  } else if (format != RowFormat::table) {
    write_json_rows(files.size(), format, [&](size_t i, Event& /*scratch*/) {
      const FileSummary& file = files[i];
      return fmt::format(R"({{"path":{},"events":{},"first":{:.3f},"last":{:.3f},"exe":{},"gone":{}}}{})",
                         json_string(join(root, file.path)), file.events, seconds_since_epoch(file.first),
                         seconds_since_epoch(file.last), json_string(file.exe), file.gone, '\n');
    });
  } else if (files.empty()) {
    fmt::print("nothing in the history matches\n");
  } else {
    fmt::print("{:19}  {:>7}  {:16}  Path\n", "Last", "Events", "Last program");
    for (const FileSummary& file : files) {
      fmt::print("{}  {:7}  {:16}  {}{}\n", local_time(file.last), file.events, program_label(file.exe),
                 printable(join(root, file.path)), file.gone ? "  (gone)" : "");
    }
  }
}

}  // namespace augurfs::cli
