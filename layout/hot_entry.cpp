#include "layout/hot_entry.h"

namespace augurfs {

HotEntry::Kind HotEntry::kind_of(const Stat& st) {
  if (S_ISREG(st.st_mode)) return Kind::file;
  if (S_ISDIR(st.st_mode)) return Kind::directory;
  return S_ISLNK(st.st_mode) ? Kind::symlink : Kind::other;
}

bool HotEntry::covers(Range range) const {
  uint64_t reached = range.offset;
  for (const Piece& piece : pieces) {
    if (piece.of_file.offset <= reached) reached = std::max(reached, piece.of_file.end());
  }
  return reached >= range.end();
}

uint64_t HotEntry::stored_bytes() const {
  uint64_t bytes = 0;
  for (const Piece& piece : pieces) bytes += piece.stored.length;
  return bytes;
}

}  // namespace augurfs
