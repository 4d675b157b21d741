#include "base/deflate.h"

#define ZLIB_CONST
#include <zlib.h>

#include <new>

namespace augurfs {
namespace {

constexpr int kRawWindow = -15;
// Every sync flush ends with these bytes, so they are not stored.
constexpr std::string_view kFlushMark{"\0\0\xff\xff", 4};

template <int (*End)(z_stream*)>
void destroy(z_stream* stream) {
  const std::unique_ptr<z_stream> owned(stream);
  End(stream);
}

// Feeds all of `input` to `step`, appending to `output`. False on an error or past `limit`.
bool pump(z_stream& stream, int (*step)(z_stream*, int), std::string_view input, std::string& output,
          size_t limit) {
  stream.next_in = reinterpret_cast<const Bytef*>(input.data());
  stream.avail_in = static_cast<uInt>(input.size());
  while (true) {
    const size_t had = output.size();
    const size_t room = std::max(had, 2 * input.size()) + 64;
    output.resize(had + room);
    stream.next_out = reinterpret_cast<Bytef*>(&output[had]);
    stream.avail_out = static_cast<uInt>(room);
    const int outcome = step(&stream, Z_SYNC_FLUSH);
    output.resize(had + room - stream.avail_out);
    if ((outcome != Z_OK && outcome != Z_BUF_ERROR) || output.size() > limit) return false;
    if (stream.avail_out > 0) return true;
  }
}

}  // namespace

Deflater::Deflater(Effort effort) : stream_(std::make_unique<z_stream>().release(), destroy<deflateEnd>) {
  if (deflateInit2(stream_.get(), static_cast<int>(effort), Z_DEFLATED, kRawWindow, 8, Z_DEFAULT_STRATEGY) !=
      Z_OK) {
    throw std::bad_alloc();
  }
}

std::string Deflater::piece(std::string_view bytes) {
  std::string packed;
  if (bytes.empty()) return packed;
  pump(*stream_, deflate, bytes, packed, packed.max_size());
  packed.resize(packed.size() - kFlushMark.size());
  return packed;
}

Inflater::Inflater() : stream_(std::make_unique<z_stream>().release(), destroy<inflateEnd>) {
  if (inflateInit2(stream_.get(), kRawWindow) != Z_OK) throw std::bad_alloc();
}

Result<std::string> Inflater::piece(std::string_view bytes, size_t limit) {
  std::string plain;
  if (bytes.empty()) return plain;
  if (!pump(*stream_, inflate, bytes, plain, limit) || !pump(*stream_, inflate, kFlushMark, plain, limit)) {
    return fail(EBADMSG);
  }
  return plain;
}

}  // namespace augurfs
