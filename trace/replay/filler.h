#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

namespace augurfs::replay {

// Makes up contents that compress about as a real file of that name would: by about three to one, or not at
// all if its name ends as that of an archive, a picture or a film does.
class Filler {
 public:
  Filler();

  // The same name and offset always give the same bytes, and other files get others.
  void fill(std::string_view path, uint64_t offset, std::span<char> bytes) const;

  static bool is_compressed(std::string_view path);

 private:
  // Of one size, so that it can be copied whole and partly written over.
  struct Word {
    std::array<char, 15> letters{};
    uint8_t length = 0;
  };

  std::vector<Word> words_;
};

}  // namespace augurfs::replay
