#include "fs/advice.h"

#include <algorithm>
#include <cctype>

#include "base/path.h"
#include "base/text.h"
#include "fs/state_folder.h"

namespace augurfs {

std::string shell_word(std::string_view word) {
  const auto is_plain = [](char c) {
    return std::isalnum(static_cast<unsigned char>(c)) != 0 ||
           std::string_view("/._-+,:@").find(c) != std::string_view::npos;
  };
  if (!word.empty() && std::ranges::all_of(word, is_plain)) return std::string(word);
  // Only $'...' takes \xNN.
  const bool needs_escapes = printable(word) != word;
  std::string inside;
  for (const char c : word) {
    if (c == '\'' && !needs_escapes) {
      inside += "'\\''";
    } else {
      inside.append(needs_escapes && (c == '\'' || c == '\\') ? 1 : 0, '\\') += c;
    }
  }
  return (needs_escapes ? "$'" : "'") + printable(inside) + "'";
}

std::string source_arguments(const std::string& source, const std::string& state) {
  const bool is_default = state.empty() || state == join(source, kDefaultStateName);
  return shell_word(source) + (is_default ? "" : " --state " + shell_word(state));
}

}  // namespace augurfs
