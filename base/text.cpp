#include "base/text.h"

#include <fmt/core.h>

#include <charconv>

namespace augurfs {
namespace {

// The length of the well-formed UTF-8 character that starts `bytes`, or 0.
size_t character_length(std::string_view bytes) {
  const auto at = [&](size_t i) { return static_cast<unsigned char>(bytes[i]); };
  const unsigned lead = at(0);
  if (lead < 0x80) return 1;
  if (lead < 0xc2 || lead > 0xf4) return 0;
  const size_t length = 2U + (lead >= 0xe0 ? 1U : 0U) + (lead >= 0xf0 ? 1U : 0U);
  if (bytes.size() < length) return 0;
  for (size_t i = 1; i < length; ++i) {
    if ((at(i) & 0xc0U) != 0x80) return 0;
  }
  const bool overlong = (lead == 0xe0 && at(1) < 0xa0) || (lead == 0xf0 && at(1) < 0x90);
  const bool out_of_range = (lead == 0xed && at(1) > 0x9f) || (lead == 0xf4 && at(1) > 0x8f);
  return overlong || out_of_range ? 0 : length;
}

// U+0080 to U+009F, whose second byte is its number.
bool is_c1_control(std::string_view character) {
  return character.size() == 2 && character[0] == '\xc2' && static_cast<unsigned char>(character[1]) < 0xa0;
}

}  // namespace

std::string printable(std::string_view bytes) {
  std::string out;
  while (!bytes.empty()) {
    size_t length = character_length(bytes);
    const auto lead = static_cast<unsigned char>(bytes.front());
    if (length == 0 || lead < 0x20 || lead == 0x7f || is_c1_control(bytes.substr(0, length))) {
      out += fmt::format("\\x{:02x}", lead);
      length = 1;
    } else {
      out += bytes.substr(0, length);
    }
    bytes.remove_prefix(length);
  }
  return out;
}

std::string json_string(std::string_view bytes) {
  std::string out = "\"";
  while (!bytes.empty()) {
    const size_t length = character_length(bytes);
    const auto lead = static_cast<unsigned char>(bytes.front());
    if (length == 0) {
      out += fmt::format("\\udc{:02x}", lead);
    } else if (lead < 0x20 || lead == 0x7f) {
      out += fmt::format("\\u{:04x}", lead);
    } else if (is_c1_control(bytes.substr(0, length))) {
      out += fmt::format("\\u{:04x}", static_cast<unsigned char>(bytes[1]));
    } else {
      if (lead == '"' || lead == '\\') out += '\\';
      out += bytes.substr(0, length);
    }
    bytes.remove_prefix(length == 0 ? 1 : length);
  }
  return out + '"';
}

std::vector<std::string_view> split(std::string_view text, char separator) {
  std::vector<std::string_view> pieces;
  while (!text.empty()) {
    const std::string_view piece = text.substr(0, text.find(separator));
    if (!piece.empty()) pieces.push_back(piece);
    text.remove_prefix(std::min(text.size(), piece.size() + 1));
  }
  return pieces;
}

std::string joined(const std::vector<std::string>& pieces, std::string_view separator) {
  std::string text;
  for (const std::string& piece : pieces) text.append(&piece == pieces.data() ? "" : separator).append(piece);
  return text;
}

uint64_t number_after(std::string_view text, std::string_view key, uint64_t otherwise) {
  for (std::string_view line : split(text, '\n')) {
    if (!line.starts_with(key)) continue;
    line.remove_prefix(std::min(line.size(), line.find_first_not_of(" \t", key.size())));
    uint64_t value = 0;
    if (std::from_chars(line.begin(), line.end(), value).ec == std::errc()) return value;
  }
  return otherwise;
}

}  // namespace augurfs
