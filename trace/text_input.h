#pragma once

#include <iconv.h>

#include <memory>
#include <optional>
#include <string>

#include "base/fd.h"
#include "base/units.h"

struct gzFile_s;

namespace augurfs {

// The lines of a text file, in bounded memory. It may be gzipped, may be UTF-16 with a byte-order mark, and
// may end its lines with LF, CRLF or CR.
class TextInput {
 public:
  static constexpr size_t kLongestLine = kMiB;

  // Reads from where the descriptor stands.
  static Result<TextInput> open(Fd fd);

  // The first 64 KiB or so, which stay to be read. Call it before next_line().
  Result<std::string_view> beginning();
  // Nothing at the end. The view lasts until the next call.
  Result<std::optional<std::string_view>> next_line();
  // The bytes that ended the last line.
  [[nodiscard]] std::string_view line_end() const { return line_end_; }
  [[nodiscard]] uint64_t line_number() const { return line_number_; }

 private:
  struct Close {
    void operator()(gzFile_s* file) const;
    void operator()(void* converter) const { iconv_close(converter); }
  };

  Status fill();
  Status convert(std::string_view bytes);

  std::unique_ptr<gzFile_s, Close> file_;
  std::unique_ptr<void, Close> from_utf16_;
  std::string unconverted_;
  std::string text_;
  size_t start_ = 0;
  std::string_view line_end_;
  uint64_t line_number_ = 0;
  bool begun_ = false;
  bool ended_ = false;
};

}  // namespace augurfs
