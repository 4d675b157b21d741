#pragma once

// What the readers of tracers' output share.

#include <optional>
#include <string>
#include <vector>

#include "trace/operation.h"

namespace augurfs::formats {

// Takes pieces off the front of a line. What fails takes nothing.
class Scanner {
 public:
  explicit Scanner(std::string_view text) : rest_(text) {}

  [[nodiscard]] std::string_view rest() const { return rest_; }
  [[nodiscard]] bool done() const { return rest_.empty(); }

  bool take(std::string_view literal);
  std::string_view take_bytes(size_t count);
  // Up to the first of these characters, or to the end.
  std::string_view take_until(std::string_view any_of) { return take_bytes(rest_.find_first_of(any_of)); }
  void skip(std::string_view any_of = " \t") { take_bytes(rest_.find_first_not_of(any_of)); }
  // With the spaces around it.
  std::string_view take_word();
  std::optional<uint64_t> take_number(int base = 10, size_t most_digits = 64);
  std::optional<uint32_t> take_id();

 private:
  std::string_view rest_;
};

// Reads a tracer's timestamps: seconds since the epoch, the time of day, or the time since the line before.
class TraceClock {
 public:
  // Nothing is taken if no time comes next; the last one then holds.
  WallTime take(Scanner& line);

 private:
  WallTime last_;
  std::chrono::days day_{};
  bool relative_ = false;
  bool begun_ = false;
};

// Decimal, 0x hexadecimal or 0 octal, whatever follows it; at most Operation::kLargestSize.
std::optional<uint64_t> c_number(std::string_view text);
// Undoes the escapes of C.
std::string unescaped(std::string_view text);
// Nothing unless it is a whole string in quotes: strace puts "..." after one that it has cut short.
std::optional<std::string> c_string(std::string_view text);
// Whether `flag` is one of those in "A|B|C".
bool has_flag(std::string_view flags, std::string_view flag);
void read_open_flags(std::string_view flags, Operation& operation);

// The arguments of a call, from just after its opening parenthesis, and what follows the closing one.
struct ArgumentList {
  std::vector<std::string_view> arguments;
  std::string_view after;
};
std::optional<ArgumentList> split_arguments(std::string_view text);

}  // namespace augurfs::formats
