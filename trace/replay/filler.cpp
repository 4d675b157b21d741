#include "trace/replay/filler.h"

#include <algorithm>
#include <array>
#include <cstring>

#include "base/checksum.h"
#include "trace/cells.h"

namespace augurfs::replay {
namespace {

constexpr unsigned kWordBits = 12;

}  // namespace

Filler::Filler() : words_(size_t{1} << kWordBits) {
  constexpr std::string_view kLetters = "eeeetttaaooiinnssrrhldcumfpgwy_b";
  for (size_t i = 0; i < words_.size(); ++i) {
    uint64_t bits = hash64("word", i);
    auto& [letters, length] = words_[i];
    for (uint64_t left = 2 + bits % 9; left > 0; --left)
      letters[length++] = kLetters[(bits >>= 5U) % kLetters.size()];
    letters[length++] = i % 8 == 7 ? '\n' : ' ';
  }
}

bool Filler::is_compressed(std::string_view path) {
  constexpr auto kEndings = std::to_array<std::string_view>(
      {"7z",  "apk", "avi",  "bz2",  "deb", "docx",  "flac", "gif", "gz",   "jar", "jpeg",
       "jpg", "lz4", "mkv",  "mov",  "mp3", "mp4",   "odt",  "ogg", "pack", "pdf", "png",
       "rpm", "tgz", "webm", "webp", "whl", "woff2", "xlsx", "xz",  "z",    "zip", "zst"});
  const size_t dot = path.rfind('.');
  return dot != std::string_view::npos &&
         std::ranges::find(kEndings, lower_case(path.substr(dot + 1))) != kEndings.end();
}

void Filler::fill(std::string_view path, uint64_t offset, std::span<char> bytes) const {
  uint64_t bits = hash64(path, offset) | 1U;
  const bool compressed = is_compressed(path);
  const Word* const words = words_.data();
  char* const end = bytes.data() + bytes.size();
  for (char* out = bytes.data(); out < end;) {
    // Xorshift.
    bits ^= bits << 13U;
    bits ^= bits >> 7U;
    bits ^= bits << 17U;
    // As in a language, a word's frequency falls with its rank.
    const Word& word = words[bits & ((uint64_t{2} << ((bits >> 32U) % kWordBits)) - 1)];
    const auto room = static_cast<size_t>(end - out);
    if (compressed || room < sizeof word) {
      const size_t length = std::min(room, compressed ? sizeof bits : word.length);
      std::memcpy(out, compressed ? static_cast<const void*>(&bits) : &word, length);
      out += length;
    } else {
      std::memcpy(out, &word, sizeof word);
      out += word.length;
    }
  }
}

}  // namespace augurfs::replay
