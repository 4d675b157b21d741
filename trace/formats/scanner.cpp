#include "trace/formats/scanner.h"

#include <cctype>
#include <charconv>

#include "trace/cells.h"

namespace augurfs::formats {
namespace {

// These give the position of the last character of what starts at `at`, or the size if it never ends.
size_t end_of_string(std::string_view text, size_t at) {
  for (++at; at < text.size() && text[at] != '"'; ++at) {
    if (text[at] == '\\') ++at;
  }
  return std::min(at, text.size());
}

size_t end_of_annotation(std::string_view text, size_t at) {
  for (size_t depth = 0; at < text.size(); ++at) {
    if (text[at] == '<') ++depth;
    if (text[at] == '>' && --depth == 0) break;
  }
  return at;
}

}  // namespace

bool Scanner::take(std::string_view literal) {
  if (!rest_.starts_with(literal)) return false;
  rest_.remove_prefix(literal.size());
  return true;
}

std::string_view Scanner::take_bytes(size_t count) {
  const std::string_view taken = rest_.substr(0, count);
  rest_.remove_prefix(taken.size());
  return taken;
}

std::string_view Scanner::take_word() {
  skip();
  const std::string_view word = take_until(" \t");
  skip();
  return word;
}

std::optional<uint64_t> Scanner::take_number(int base, size_t most_digits) {
  const std::string_view digits = rest_.substr(0, most_digits);
  uint64_t value = 0;
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), value, base);
  if (error != std::errc()) return std::nullopt;
  rest_ = {end, rest_.end()};
  return value;
}

std::optional<uint32_t> Scanner::take_id() {
  Scanner ahead = *this;
  const std::optional<uint64_t> number = ahead.take_number();
  if (!number || *number > UINT32_MAX) return std::nullopt;
  *this = ahead;
  return static_cast<uint32_t>(*number);
}

WallTime TraceClock::take(Scanner& line) {
  constexpr auto kLastDay = std::chrono::days(100'000);
  Scanner ahead = line;
  const std::string_view word = ahead.take_word();
  if (word.empty() || word.find_first_not_of("0123456789.:") != std::string_view::npos) return last_;
  const bool of_day = word.find(':') != std::string_view::npos;
  const std::optional<WallTime> time = parse_time(of_day ? "1970-01-01 " + std::string(word) : word);
  if (!time) return last_;
  line = ahead;
  if (!std::exchange(begun_, true)) relative_ = !of_day && *time == WallTime();
  if (of_day) {
    if (*time + day_ < last_ - 12h && day_ < kLastDay) ++day_;
    last_ = *time + day_;
  } else if (!relative_) {
    last_ = *time;
  } else if (time->time_since_epoch() < WallTime(kLastDay) - last_) {
    last_ += time->time_since_epoch();
  }
  return last_;
}

std::optional<uint64_t> c_number(std::string_view text) {
  Scanner scanner(text);
  const int base = scanner.take("0x") ? 16 : (text.starts_with('0') ? 8 : 10);
  const std::optional<uint64_t> number = scanner.take_number(base);
  return number ? std::optional(std::min(*number, Operation::kLargestSize)) : std::nullopt;
}

std::string unescaped(std::string_view text) {
  constexpr std::string_view kLetters = "abfnrtv";
  constexpr std::string_view kMeanings = "\a\b\f\n\r\t\v";
  std::string bytes;
  for (Scanner scanner(text); !scanner.done();) {
    bytes += scanner.take_until("\\");
    if (!scanner.take("\\")) break;
    if (const auto code = scanner.take("x") ? scanner.take_number(16, 2) : scanner.take_number(8, 3)) {
      bytes += static_cast<char>(*code);
    } else if (!scanner.done()) {
      const char letter = scanner.take_bytes(1).front();
      const size_t known = kLetters.find(letter);
      bytes += known == std::string_view::npos ? letter : kMeanings[known];
    }
  }
  return bytes;
}

std::optional<std::string> c_string(std::string_view text) {
  if (!text.starts_with('"') || end_of_string(text, 0) != text.size() - 1) return std::nullopt;
  std::string bytes = unescaped(text.substr(1, text.size() - 2));
  if (bytes.find('\0') != std::string::npos) return std::nullopt;
  return bytes;
}

bool has_flag(std::string_view flags, std::string_view flag) {
  const auto in_name = [&](size_t at) {
    return at < flags.size() &&
           (std::isalnum(static_cast<unsigned char>(flags[at])) != 0 || flags[at] == '_');
  };
  for (size_t at = flags.find(flag); at != std::string_view::npos; at = flags.find(flag, at + 1)) {
    if ((at == 0 || !in_name(at - 1)) && !in_name(at + flag.size())) return true;
  }
  return false;
}

void read_open_flags(std::string_view flags, Operation& operation) {
  const auto has = [&](std::string_view flag) { return has_flag(flags, flag); };
  if (has("O_WRONLY")) operation.access = Access::write;
  if (has("O_RDWR")) operation.access = Access::read_write;
  if (has("O_CREAT")) operation.creation = has("O_EXCL") ? Creation::certain : Creation::if_absent;
  if (operation.creation == Creation::certain) operation.flags |= OpenFlag::kExclusive;
  if (has("O_APPEND")) operation.flags |= OpenFlag::kAppend;
  if (has("O_TRUNC")) operation.flags |= OpenFlag::kTruncate;
  if (has("O_SYNC") || has("O_DSYNC")) operation.flags |= OpenFlag::kSync;
  operation.follows = !has("O_NOFOLLOW");
  operation.wants_directory = has("O_DIRECTORY");
}

std::optional<ArgumentList> split_arguments(std::string_view text) {
  ArgumentList list;
  size_t start = 0;
  size_t depth = 0;
  for (size_t at = 0; at < text.size(); ++at) {
    const char c = text[at];
    if (c == '"') {
      at = end_of_string(text, at);
    } else if (c == '<' && (text.substr(at).starts_with("</") || text.substr(at).starts_with("<\\"))) {
      at = end_of_annotation(text, at);
    } else if (c == '(' || c == '[' || c == '{') {
      ++depth;
    } else if (depth > 0) {
      if (c == ')' || c == ']' || c == '}') --depth;
    } else if (c == ',' || c == ')') {
      Scanner argument(text.substr(start, at - start));
      argument.skip();
      list.arguments.push_back(argument.rest().substr(0, argument.rest().find_last_not_of(' ') + 1));
      start = at + 1;
      if (c == ',') continue;
      list.after = text.substr(start);
      return list;
    }
  }
  return std::nullopt;
}

}  // namespace augurfs::formats
