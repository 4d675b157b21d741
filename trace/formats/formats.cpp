#include "trace/formats/formats.h"

#include <array>

#include "base/text.h"
#include "trace/cells.h"
#include "trace/conversion.h"
#include "trace/csv_reader.h"
#include "trace/formats/readers.h"

namespace augurfs::formats {
namespace {

struct ForeignFormat {
  TextFormat format;
  bool (*recognises)(std::string_view line);
  std::unique_ptr<LineReader> (*make_reader)(Output& output);
};

// A line of fatrace begins much like one of strace, so it is tried first.
constexpr auto kForeignFormats = std::to_array<ForeignFormat>({
    {TextFormat::seer, is_seer_line, make_seer_reader},
    {TextFormat::nfsdump, is_nfsdump_line, make_nfsdump_reader},
    {TextFormat::fatrace, is_fatrace_line, make_fatrace_reader},
    {TextFormat::strace, is_strace_line, make_strace_reader},
});

bool is_csv_header(std::string_view line) {
  for (const char separator : {',', ';', '\t', '|'}) {
    for (const std::string_view cell : split(line, separator)) {
      const std::string name = lower_case(trimmed(cell));
      if (name == "path" || name == "\"path\"") return true;
    }
  }
  return false;
}

// Gives `read` each line that is not blank, while `going` holds.
Status read_lines(TextInput& input, const bool& going, Unreadable& unreadable,
                  const std::function<Status(std::string_view)>& read) {
  while (going) {
    const std::optional<std::string_view> line = TRY(input.next_line());
    if (!line) break;
    if (trimmed(*line).empty()) continue;
    const bool binary = line->find('\0') != std::string_view::npos;
    if (const Status status = binary ? fail(EILSEQ, "it is not text") : read(*line); !status)
      unreadable.add(input.line_number(), status.error().text());
  }
  return {};
}

Result<Unreadable> read_own(TextFormat format, TextInput& input,
                            const std::function<bool(const Event&)>& visit) {
  if (format == TextFormat::csv) return read_csv(input, visit);
  Unreadable unreadable;
  bool going = true;
  TRY(read_lines(input, going, unreadable, [&](std::string_view line) {
    return read_json_line(line, [&](const Result<Event>& event) {
      if (!event) return unreadable.add(input.line_number(), event.error().text());
      going = going && visit(*event);
    });
  }));
  return unreadable;
}

Result<Unreadable> read_foreign(const ForeignFormat& format, TextInput& input,
                                const OperationVisitor& visit) {
  bool going = true;
  Output output{.emit = [&](const Operation& operation) { going = going && visit(operation); }};
  const std::unique_ptr<LineReader> reader = format.make_reader(output);
  TRY(read_lines(input, going, output.unreadable,
                 [&](std::string_view line) { return reader->read(line, input.line_number()); }));
  if (going) reader->finish();
  return output.unreadable;
}

const ForeignFormat* find_foreign(TextFormat format) {
  const auto* const found = std::ranges::find(kForeignFormats, format, &ForeignFormat::format);
  return found == kForeignFormats.end() ? nullptr : found;
}

}  // namespace

std::string_view name_of(TextFormat format) {
  constexpr auto kNames =
      std::to_array<std::string_view>({"csv", "jsonl", "strace", "fatrace", "seer", "nfsdump"});
  return kNames.at(static_cast<size_t>(format));
}

TextFormat detect(std::string_view beginning) {
  for (const std::string_view lines : split(beginning, '\n')) {
    for (const std::string_view line : split(lines, '\r')) {
      if (is_json_line(line)) return TextFormat::jsonl;
      for (const ForeignFormat& foreign : kForeignFormats) {
        if (foreign.recognises(line)) return foreign.format;
      }
      if (is_csv_header(line)) return TextFormat::csv;
    }
  }
  return TextFormat::csv;
}

Result<Unreadable> read_trace(TextInput& input, const std::function<bool(const Event&)>& visit) {
  const TextFormat format = detect(TRY(input.beginning()));
  const ForeignFormat* const foreign = find_foreign(format);
  if (foreign == nullptr) return read_own(format, input, visit);

  bool going = true;
  EventMaker maker([&](const Event& event) {
    if (format != TextFormat::strace) {
      going = going && visit(event);
      return;
    }
    // Programs spell one file in many ways.
    Event tidied = event;
    tidied.path = tidy_path(event.path);
    if (has_second_path(event.op)) tidied.target = tidy_path(event.target);
    going = going && visit(tidied);
  });
  Unreadable unreadable = TRY(read_foreign(*foreign, input, [&](const Operation& operation) {
    maker.add(operation);
    return going;
  }));
  maker.finish();
  return unreadable;
}

Result<Unreadable> read_trace(TextInput& input, const OperationVisitor& visit) {
  const TextFormat format = detect(TRY(input.beginning()));
  if (const ForeignFormat* const foreign = find_foreign(format)) return read_foreign(*foreign, input, visit);
  return read_own(format, input, [&](const Event& event) { return visit(operation_of(event)); });
}

}  // namespace augurfs::formats
