#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "base/result.h"

struct z_stream_s;

namespace augurfs {

enum class Effort : uint8_t { fastest = 1, usual = 6 };

// One raw deflate stream, written in pieces. A piece can be inflated as soon as all before it have been,
// and draws on them, so small pieces still compress well.
class Deflater {
 public:
  explicit Deflater(Effort effort);
  std::string piece(std::string_view bytes);

 private:
  std::unique_ptr<z_stream_s, void (*)(z_stream_s*)> stream_;
};

class Inflater {
 public:
  Inflater();
  // EBADMSG if the piece is damaged or holds more than `limit` bytes.
  Result<std::string> piece(std::string_view bytes, size_t limit);

 private:
  std::unique_ptr<z_stream_s, void (*)(z_stream_s*)> stream_;
};

}  // namespace augurfs
