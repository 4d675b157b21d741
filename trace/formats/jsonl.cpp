// JSON Lines. The libraries refuse the lone surrogates that stand for bytes of a name that are not UTF-8.

#include "trace/cells.h"
#include "trace/columns.h"
#include "trace/formats/readers.h"
#include "trace/formats/scanner.h"

namespace augurfs::formats {
namespace {

Failure not_json() { return fail(EINVAL, "it is not a JSON object on one line, as jq -c writes them"); }

void append_utf8(uint64_t code, std::string& text) {
  const unsigned more = code < 0x80 ? 0 : (code < 0x800 ? 1 : (code < 0x10000 ? 2 : 3));
  text += static_cast<char>((more == 0 ? 0 : 0xff80U >> more) | (code >> (6 * more)));
  for (unsigned left = more; left-- > 0;) text += static_cast<char>(0x80U | ((code >> (6 * left)) & 0x3fU));
}

Result<uint64_t> take_code_unit(Scanner& json) {
  const std::string_view text = json.take_bytes(4);
  Scanner digits(text);
  const std::optional<uint64_t> unit = digits.take_number(16);
  if (!unit || !digits.done() || text.size() != 4) return not_json();
  return *unit;
}

Result<std::string> take_json_string(Scanner& json) {
  if (!json.take("\"")) return not_json();
  std::string text;
  while (true) {
    text += json.take_until("\"\\");
    if (json.take("\"")) return text;
    if (!json.take("\\u")) {
      const std::string_view escape = json.take_bytes(2);
      if (escape.size() < 2 || escape.find_first_not_of("\"\\/bfnrt") != std::string_view::npos)
        return not_json();
      text += unescaped(escape);
      continue;
    }
    const uint64_t unit = TRY(take_code_unit(json));
    if (unit >= 0xdc80 && unit <= 0xdcff) {
      text += static_cast<char>(unit);
    } else if (unit < 0xd800 || unit > 0xdfff) {
      append_utf8(unit, text);
    } else {
      const uint64_t low = json.take("\\u") ? TRY(take_code_unit(json)) : 0;
      if (unit > 0xdbff || low < 0xdc00 || low > 0xdfff) return not_json();
      append_utf8(0x10000 + ((unit - 0xd800) << 10U) + (low - 0xdc00), text);
    }
  }
}

// A string or a number as its text, and null as nothing. Of an array or object, only its first character.
Result<std::string> take_json_value(Scanner& json) {
  if (json.rest().starts_with('"')) return take_json_string(json);
  if (!json.rest().starts_with('[') && !json.rest().starts_with('{')) {
    const std::string_view word = json.take_until(",} \t");
    if (word.empty()) return not_json();
    return std::string(word == "null" ? "" : word);
  }
  std::string bracket(json.take_bytes(1));
  for (size_t depth = 1; depth > 0;) {
    json.take_until("\"[]{}");
    if (json.take("[") || json.take("{")) {
      ++depth;
    } else if (json.take("]") || json.take("}")) {
      --depth;
    } else {
      TRY(take_json_string(json));
    }
  }
  return bracket;
}

// Fails only if the text is not JSON. A value that cannot be used spoils just its own event.
Result<Result<Event>> take_json_event(Scanner& json) {
  if (!json.take("{")) return not_json();
  Event event;
  Status values;
  do {
    json.skip();
    const std::string key = lower_case(trimmed(TRY(take_json_string(json))));
    json.skip();
    if (!json.take(":")) return not_json();
    json.skip();
    const bool is_text = json.rest().starts_with('"');
    const std::string value = TRY(take_json_value(json));
    json.skip();
    const ColumnReader* const column = find_column(key);
    if (!values || column == nullptr || (value.empty() && key != "time")) continue;
    values = column->keeps_spaces && !is_text
                 ? fail(EINVAL, "its " + key + " is not a string")
                 : column->fill(column->keeps_spaces ? value : trimmed(value), event);
  } while (json.take(","));
  if (!json.take("}")) return not_json();
  if (values && event.path.empty()) values = fail(EINVAL, "it has no path");
  return Result<Result<Event>>(tl::in_place, values.map([&] { return std::move(event); }));
}

}  // namespace

bool is_json_line(std::string_view line) {
  Scanner json(line);
  json.skip("[ \t");
  if (!json.take("{")) return json.done() ? line.starts_with('[') : line == "[]";
  json.skip();
  return json.done() || json.take("\"");
}

Status read_json_line(std::string_view line, const std::function<void(const Result<Event>&)>& visit) {
  for (Scanner json(line);;) {
    json.skip("[], \t");
    if (json.done()) return {};
    visit(TRY(take_json_event(json)));
  }
}

}  // namespace augurfs::formats
