#include "predict/able/attributes.h"

#include <fmt/core.h>

#include <algorithm>

#include "base/checksum.h"
#include "base/path.h"
#include "trace/cells.h"

namespace augurfs::able {
namespace {

constexpr uint32_t kTurnsTold = 8;

bool is_digit(char c) { return c >= '0' && c <= '9'; }
bool is_upper(char c) { return c >= 'A' && c <= 'Z'; }
bool is_lower(char c) { return (c >= 'a' && c <= 'z') || static_cast<unsigned char>(c) >= 0x80; }
bool is_in_word(char c) { return is_digit(c) || is_upper(c) || is_lower(c); }

// People change between digits, capitals and small letters seldom, and mkstemp does so all the time.
bool looks_random(std::string_view word) {
  if (word.size() < 4) return false;
  const auto is_hex = [](char c) { return is_digit(c) || (c >= 'a' && c <= 'f') || (c >= 'A' && c <= 'F'); };
  if (word.size() >= 6 && std::ranges::all_of(word, is_hex)) return true;
  size_t changes = 0;
  for (size_t i = 1; i < word.size(); ++i) {
    const bool capital_begins_word = is_upper(word[i - 1]) && is_lower(word[i]) && i + 2 < word.size() &&
                                     is_lower(word[i + 1]) && is_lower(word[i + 2]);
    const bool same =
        is_digit(word[i]) == is_digit(word[i - 1]) && is_upper(word[i]) == is_upper(word[i - 1]);
    changes += same || capital_begins_word ? 0 : 1;
  }
  return changes >= 2 && 4 * changes >= word.size();
}

// Numbers become "#" and random parts "?". Other words are kept, or else each run of them becomes "a".
std::string outline(std::string_view name, bool keep_words) {
  std::string text;
  while (!name.empty()) {
    const std::string_view word(name.begin(), std::ranges::find_if_not(name, is_in_word));
    if (word.empty()) {
      text += name.front();
    } else if (std::ranges::all_of(word, is_digit)) {
      text += '#';
    } else if (looks_random(word)) {
      text += '?';
    } else if (keep_words) {
      for (const char c : word) {
        if (!is_digit(c) || !text.ends_with('#')) text += is_digit(c) ? '#' : c;
      }
    } else {
      if (text.ends_with("a-") || text.ends_with("a_") || text.ends_with("a ")) text.resize(text.size() - 2);
      text += is_digit(word.back()) ? "a#" : "a";
    }
    name.remove_prefix(std::max<size_t>(1, word.size()));
  }
  return text;
}

// As in the paper, "a.b.c.d" has the parts "a", "b.c" and "d".
std::string_view part_of(std::string_view name, Attribute which) {
  const size_t first = name.find('.');
  const size_t last = name.rfind('.');
  if (which == Attribute::first) return name.substr(0, first);
  if (first == std::string_view::npos) return "";
  if (which == Attribute::last) return name.substr(last + 1);
  return first == last ? "" : name.substr(first + 1, last - first - 1);
}

// The innermost hidden directory above the file, with the one below that: ".git/objects".
std::string area_of(std::string_view path) {
  const std::string_view directory = parent_of(path);
  size_t start = directory.rfind("/.") + 1;
  if (start == 0 && !directory.starts_with('.')) return "";
  const size_t slash = directory.find('/', start);
  const size_t end = slash == std::string_view::npos ? slash : directory.find('/', slash + 1);
  return outline(directory.substr(start, end - start), true);
}

}  // namespace

std::string_view name_of(Attribute attribute) {
  constexpr std::array<std::string_view, kAttributes> kNames{
      "program", "flags", "mode",     "last", "shape",  "area", "pattern", "parent",
      "middle",  "first", "previous", "turn", "opened", "uid",  "gid"};
  return kNames.at(static_cast<size_t>(attribute));
}

std::string value_of(const Birth& birth, Attribute attribute) {
  switch (attribute) {
    case Attribute::program: return std::string(base_name(birth.exe));
    case Attribute::flags:
      return std::string(name_of(birth.access)) + (birth.flags == 0 ? "" : "|" + flag_names(birth.flags));
    case Attribute::mode: return fmt::format("{:o}", birth.mode & 07777U);
    case Attribute::shape: return outline(base_name(birth.path), false);
    case Attribute::pattern: return outline(base_name(birth.path), true);
    case Attribute::area: return area_of(birth.path);
    case Attribute::parent: return outline(base_name(parent_of(birth.path)), true);
    case Attribute::previous: return outline(base_name(birth.previous), true);
    case Attribute::turn:
      return birth.made_before < kTurnsTold ? std::to_string(birth.made_before + 1) : "later";
    case Attribute::opened:
      return birth.opened_size == 0                ? "empty"
             : birth.opened_size <= kSmallSize     ? "small"
             : birth.opened_size <= 4 * kSmallSize ? "medium"
                                                   : "large";
    case Attribute::uid: return std::to_string(static_cast<uint32_t>(birth.uid));
    case Attribute::gid: return std::to_string(birth.gid);
    default: return std::string(part_of(base_name(birth.path), attribute));
  }
}

Token token_of(const Birth& birth, Attribute attribute) { return Token{hash64(value_of(birth, attribute))}; }

Tokens tokens_of(const Birth& birth) {
  Tokens tokens;
  for (size_t i = 0; i < kAttributes; ++i) tokens[i] = token_of(birth, static_cast<Attribute>(i));
  return tokens;
}

}  // namespace augurfs::able
