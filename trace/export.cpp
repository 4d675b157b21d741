#include "trace/export.h"

#include <fmt/core.h>

#include <array>

#include "base/path.h"
#include "base/text.h"
#include "trace/cells.h"

namespace augurfs {
namespace {

struct Field {
  std::string_view name;
  bool is_text;
};

constexpr auto kFields = std::to_array<Field>({{"time", false},
                                               {"pid", false},
                                               {"uid", false},
                                               {"exe", true},
                                               {"op", true},
                                               {"path", true},
                                               {"access", true},
                                               {"flags", true},
                                               {"gid", false},
                                               {"mode", true},
                                               {"size", false},
                                               {"offset", false},
                                               {"bytes_read", false},
                                               {"bytes_written", false},
                                               {"target", true},
                                               {"ppid", false}});
// These first columns are in every row; the rest are empty where they do not apply.
constexpr size_t kRequiredFields = 6;

std::array<std::string, kFields.size()> cells_of(const Event& event, std::string_view root) {
  const auto number_if = [](bool applies, uint64_t number) { return applies ? std::to_string(number) : ""; };
  const int64_t micros = std::chrono::floor<std::chrono::microseconds>(event.time.time_since_epoch()).count();
  const Op op = event.op;
  return {fmt::format("{}.{:06}", micros / 1'000'000, micros % 1'000'000),
          std::to_string(static_cast<uint32_t>(event.pid)),
          std::to_string(static_cast<uint32_t>(event.uid)),
          event.exe,
          std::string(name_of(op)),
          join(root, event.path),
          std::string(has_access(op) ? name_of(event.access) : ""),
          flag_names(event.flags),
          std::to_string(event.gid),
          event.mode != 0 ? fmt::format("{:o}", event.mode) : "",
          number_if(op == Op::close || op == Op::lookup || op == Op::truncate || event.size > 0, event.size),
          number_if(op == Op::read, event.offset),
          number_if(op == Op::close || op == Op::read, event.bytes_read),
          number_if(op == Op::close, event.bytes_written),
          has_second_path(op) && !event.target.empty() ? join(root, event.target) : event.target,
          number_if(event.ppid != Pid{}, static_cast<uint32_t>(event.ppid))};
}

std::string csv_cell(const std::string& text) {
  if (text.find_first_of(",;\t\"\r\n") == std::string::npos) return text;
  std::string quoted = "\"";
  for (const char c : text) quoted.append(c == '"' ? 2 : 1, c);
  return quoted + '"';
}

}  // namespace

std::string csv_header() {
  std::string line;
  for (const Field& field : kFields) line.append(field.name).append(",");
  line.back() = '\n';
  return line;
}

std::string csv_row(const Event& event, std::string_view root) {
  std::string line;
  const auto cells = cells_of(event, root);
  for (size_t i = 0; i < cells.size(); ++i) {
    const bool guarded = kFields[i].is_text && looks_like_formula(cells[i]);
    line.append(guarded ? csv_cell("'" + cells[i]) : csv_cell(cells[i])).append(",");
  }
  line.back() = '\n';
  return line;
}

std::string json_row(const Event& event, std::string_view root) {
  const auto cells = cells_of(event, root);
  std::string line;
  for (size_t i = 0; i < cells.size(); ++i) {
    if (i >= kRequiredFields && cells[i].empty()) continue;
    line += fmt::format("{}\"{}\":{}", i == 0 ? '{' : ',', kFields[i].name,
                        kFields[i].is_text ? json_string(cells[i]) : cells[i]);
  }
  return line + "}\n";
}

}  // namespace augurfs
