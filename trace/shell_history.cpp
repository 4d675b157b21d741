#include "trace/shell_history.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "base/text.h"
#include "trace/cells.h"

namespace augurfs {
namespace {

constexpr std::string_view kDecimalDigits = "0123456789";
constexpr size_t kLongestCommandName = 256;
constexpr size_t kMostCommandsInEntry = 64;

bool is_one_of(std::string_view word, std::initializer_list<std::string_view> words) {
  return std::ranges::find(words, word) != words.end();
}

bool is_assignment(std::string_view word) {
  const size_t equals = word.find('=');
  return equals != std::string_view::npos && equals > 0 &&
         std::ranges::all_of(word.substr(0, equals),
                             [](unsigned char c) { return std::isalnum(c) != 0 || c == '_'; });
}

// Whether a command ends at this place. In "2>&1" and "&>" none does.
bool ends_command(std::string_view line, size_t at) {
  if (line[at] != '&') return std::string_view("|;()\n").find(line[at]) != std::string_view::npos;
  return (at == 0 || (line[at - 1] != '>' && line[at - 1] != '<')) && !line.substr(at).starts_with("&>");
}

// Takes one word off the front, and returns it without its quotes. A substitution stays within its word.
std::string take_shell_word(std::string_view& line) {
  std::string word;
  char closing = 0;
  size_t at = 0;
  for (; at < line.size(); ++at) {
    const char c = line[at];
    if (c == '\\' && closing != '\'' && at + 1 < line.size()) {
      word += line[++at];
    } else if (closing != 0) {
      if (c == closing) closing = 0;
      if (closing != 0) word += c;
    } else if (c == '"' || c == '\'' || c == '`' || (c == '(' && at > 0)) {
      closing = c == '(' ? ')' : c;
    } else if (c == ' ' || c == '\t' || line.substr(at).starts_with("\xc2\xa0") || ends_command(line, at)) {
      break;
    } else {
      word += c;
    }
  }
  line.remove_prefix(at);
  return word;
}

// zsh writes some bytes as 0x83 and the byte with one bit flipped.
std::string without_zsh_escapes(std::string_view line) {
  std::string plain;
  for (size_t i = 0; i < line.size(); ++i)
    plain += line[i] == '\x83' && i + 1 < line.size() ? static_cast<char>(line[++i] ^ 0x20) : line[i];
  return plain;
}

// Without zsh's ": START:SECONDS;", or the number that the command `history` prints.
std::string without_stamp(std::string_view line) {
  const size_t stamp_end = line.find_first_not_of("0123456789: ");
  if (line.starts_with(": ") && stamp_end != std::string_view::npos && line[stamp_end] == ';')
    return without_zsh_escapes(line.substr(stamp_end + 1));
  const size_t number_end = std::min(line.size(), line.find_first_not_of(kDecimalDigits));
  return std::string(number_end > 0 && line.substr(number_end).starts_with("  ") ? line.substr(number_end)
                                                                                 : line);
}

// Or the first row of one in JSON, which has no header.
bool is_trace_header(std::string_view line) {
  if (trimmed(line).starts_with("{\"") && line.find("\"path\"") != std::string_view::npos) return true;
  const std::string lower = lower_case(line);
  return std::ranges::any_of(std::string_view(",;\t|"), [&](char separator) {
    const std::vector<std::string_view> cells = split(lower, separator);
    return cells.size() > 2 && std::ranges::any_of(cells, [](std::string_view cell) {
             return is_one_of(trimmed(cell), {"path", "\"path\""});
           });
  });
}

}  // namespace

std::vector<std::string> commands_in(std::string_view line) {
  line = trimmed(line);
  std::vector<std::string> commands;
  bool expects_command = true;
  for (std::string_view rest = line; !rest.empty() && commands.size() < kMostCommandsInEntry;
       rest = trimmed(rest)) {
    if (rest.starts_with('#')) {
      rest.remove_prefix(std::min(rest.size(), rest.find('\n')));
    } else if (ends_command(rest, 0)) {
      expects_command = true;
      rest.remove_prefix(1);
    } else if (std::string word = take_shell_word(rest); expects_command && !is_assignment(word)) {
      if (is_one_of(word,
                    {"", "!", "{", "}", "if", "then", "elif", "else", "fi", "while", "until", "do", "done"}))
        continue;
      // These run the word that follows, unless that is a flag of theirs.
      expects_command = is_one_of(word, {"sudo", "doas", "env", "time", "nohup", "nice", "exec", "xargs"}) &&
                        !trimmed(rest).starts_with('-');
      commands.push_back(word.substr(0, kLongestCommandName));
    }
  }
  const bool one_word = !line.empty() && line.find_first_of(" \t\n") == std::string_view::npos;
  if (commands.empty() && one_word && !line.starts_with('#'))
    commands.emplace_back(line.substr(0, is_assignment(line) ? line.find('=') + 1 : kLongestCommandName));
  return commands;
}

Result<std::vector<ShellEntry>> read_shell_history(TextInput& text) {
  std::vector<ShellEntry> entries;
  while (const auto line = TRY(text.next_line())) {
    if (entries.empty() && is_trace_header(*line)) return fail(EMEDIUMTYPE, "it is a trace of files");
    const uint64_t first_line = text.line_number();
    std::string typed = without_stamp(trimmed(*line));
    const bool is_token = trimmed(*line).find(' ') == std::string_view::npos;
    // zsh ends each line of an entry but the last with a backslash, after any that was typed there.
    while (!is_token && typed.ends_with('\\') && typed.size() < TextInput::kLongestLine) {
      const auto more = TRY(text.next_line());
      if (!more) break;
      const bool continues = typed.ends_with("\\\\") || typed.ends_with(" \\");
      typed.erase(typed.find_last_not_of('\\') + 1).append(continues ? " " : "\n").append(*more);
    }
    if (auto commands = commands_in(typed); !commands.empty())
      entries.push_back({first_line, std::move(commands)});
    if (entries.size() > kMostShellEntries)
      return fail(EFBIG, fmt::format("it has more than {} commands; give a part of it", kMostShellEntries));
  }
  return entries;
}

}  // namespace augurfs
