#include "base/format.h"

#include <fmt/core.h>

#include <array>

#include "base/checksum.h"
#include "base/codec.h"
#include "base/deflate.h"
#include "base/fd.h"
#include "base/units.h"

namespace augurfs {
namespace {

constexpr size_t kLargestBody = 1024 * kMiB;

Failure damaged(const Format& format) { return fail(EBADMSG, fmt::format("the {} is damaged", format.name)); }

// The header and the checksum.
constexpr size_t kBeforeBody = Format::kHeaderBytes + 8;

Result<std::string> read_checked(const Format& format, int directory, const std::string& file) {
  std::string bytes = TRY(read_file(directory, file, kLargestBody));
  TRY(format.check_header(bytes));
  Decoder in(std::string_view(bytes).substr(Format::kHeaderBytes));
  const uint64_t sum = in.word64();
  if (!in.ok() || sum != hash64(in.rest())) return damaged(format);
  return bytes;
}

}  // namespace

std::string Format::header() const {
  Encoder out;
  out.raw(magic);
  out.word32(version);
  out.word32(hash32(out.bytes()));
  return out.bytes();
}

Status Format::check_header(std::string_view bytes) const {
  Decoder in(bytes);
  const bool ours = in.raw(magic.size()) == magic;
  const uint32_t found = in.word32();
  if (!ours || in.word32() != hash32(bytes.substr(0, kHeaderBytes - 4)) || !in.ok()) return damaged(*this);
  if (found > version) {
    return fail(EPROTONOSUPPORT, fmt::format("the {} has format version {} and this augurfs reads up to {}; "
                                             "upgrade augurfs or give another --state",
                                             name, found, version));
  }
  return {};
}

Status Format::refuse_newer(int directory, const std::string& file) const {
  const auto fd = open_at(directory, file, O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
  std::array<char, kHeaderBytes> bytes{};
  if (!fd || !read_at(fd->get(), bytes, 0)) return {};
  const Status status = check_header({bytes.data(), bytes.size()});
  return !status && status.error().code == EPROTONOSUPPORT ? status : Status();
}

Status Format::save(int directory, const std::string& file, std::string_view body) const {
  const std::string packed = deflated ? Deflater(Effort::fastest).piece(body) : "";
  if (deflated) body = packed;
  Encoder out;
  out.raw(header());
  out.word64(hash64(body));
  out.raw(body);
  return replace_file(directory, file, out.bytes());
}

Result<std::string> Format::load(int directory, const std::string& file) const {
  std::string bytes = TRY(read_checked(*this, directory, file));
  if (deflated) return Inflater().piece(std::string_view(bytes).substr(kBeforeBody), kLargestBody);
  if (!bytes.starts_with(header())) return fail(ESTALE);
  bytes.erase(0, kBeforeBody);
  return bytes;
}

Status Format::verify(int directory, const std::string& file) {
  std::array<char, 8> magic{};
  TRY(read_at(TRY(open_at(directory, file, O_RDONLY | O_NOFOLLOW | O_NONBLOCK)).get(), magic, 0));
  return read_checked({"file", {magic.data(), magic.size()}, UINT32_MAX}, directory, file)
      .map([](const std::string& /*body*/) {});
}

}  // namespace augurfs
