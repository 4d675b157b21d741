#include "trace/columns.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "trace/cells.h"

namespace augurfs {
namespace {

template <typename Field, typename Value>
bool assign(Field& field, const std::optional<Value>& value) {
  if (value) field = static_cast<Field>(*value);
  return value.has_value();
}

template <auto Member>
bool read_number(std::string_view cell, Event& event) {
  return assign(event.*Member,
                parse_whole_number(cell, sizeof(event.*Member) == 4 ? UINT32_MAX : UINT64_MAX));
}

template <auto Member>
bool read_text(std::string_view cell, Event& event) {
  event.*Member = cell;
  return true;
}

constexpr auto kColumnReaders = std::to_array<ColumnReader>({
    {"time", [](std::string_view cell, Event& event) { return assign(event.time, parse_time(cell)); }},
    {"pid", read_number<&Event::pid>},
    {"ppid", read_number<&Event::ppid>},
    {"uid", read_number<&Event::uid>},
    {"gid", read_number<&Event::gid>},
    {"exe", read_text<&Event::exe>, true},
    {"op", read_op},
    {"path", read_text<&Event::path>, true},
    {"target", read_text<&Event::target>, true},
    {"access", [](std::string_view cell, Event& event) { return assign(event.access, parse_access(cell)); }},
    {"flags", [](std::string_view cell, Event& event) { return assign(event.flags, parse_flags(cell)); }},
    {"mode", [](std::string_view cell, Event& event) { return assign(event.mode, parse_mode(cell)); }},
    {"size", read_number<&Event::size>},
    {"offset", read_number<&Event::offset>},
    {"bytes_read", read_number<&Event::bytes_read>},
    {"bytes_written", read_number<&Event::bytes_written>},
});

}  // namespace

Status ColumnReader::fill(std::string_view cell, Event& event) const {
  // No system call takes a name with a NUL in it.
  if (cell.find('\0') == std::string_view::npos && read(cell, event)) return {};
  return fail(EINVAL, fmt::format("'{}' cannot be read as its {}{}", cell.substr(0, 40), name,
                                  name == "op" ? ", which is one of " + op_names() : ""));
}

const ColumnReader* find_column(std::string_view name) {
  const auto same = [](char given, char ours) {
    return given == ours || (ours == '_' && (given == ' ' || given == '-'));
  };
  const auto* const found = std::ranges::find_if(kColumnReaders, [&](const ColumnReader& column) {
    return std::ranges::equal(name, column.name, same);
  });
  return found == kColumnReaders.end() ? nullptr : found;
}

}  // namespace augurfs
