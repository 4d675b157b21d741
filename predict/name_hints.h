#pragma once

#include <string>
#include <vector>

#include "base/bounded_map.h"
#include "predict/context.h"

namespace augurfs {

// Guesses from names alone, which can therefore name a file that has never been opened:
//
// 0. the next number: after img_0041.jpg, img_0042.jpg;
// 1. the same stem with the suffix that this program last went on to: after parser.c, parser.h;
// 2. the next name in a directory that is being walked, of those that have been seen in it.
class NameHints {
 public:
  using Paths = std::array<std::string, std::tuple_size_v<Hints>>;

  // The path exists.
  void note_name(std::string_view path);
  void note_removal(std::string_view path);
  // The program has gone from `previous` to `path`. Hints that do not apply are empty.
  Paths step(ProgramId program, std::string_view previous, std::string_view path);

 private:
  BoundedMap<UseId, std::string> next_suffix_{4096};
  // Sorted.
  BoundedMap<FileId, std::vector<std::string>> directories_{1024};
};

}  // namespace augurfs
