#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/result.h"

namespace augurfs {

// A stored format. Its files begin with the eight-byte magic, the version, and a checksum of the two.
// Readers fail with EBADMSG on damage, and with EPROTONOSUPPORT on a version from a newer release.
struct Format {
  static constexpr size_t kHeaderBytes = 16;

  std::string_view name;
  std::string_view magic;
  uint32_t version;
  // Of a file that is replaced whole. Hashes do not shrink, and inflating them takes long.
  bool deflated = true;

  [[nodiscard]] std::string header() const;
  [[nodiscard]] Status check_header(std::string_view bytes) const;
  // Fails only if the file is there and comes from a newer release.
  [[nodiscard]] Status refuse_newer(int directory, const std::string& file) const;

  // A file that is replaced whole: the header, a checksum, and the body.
  [[nodiscard]] Status save(int directory, const std::string& file, std::string_view body) const;
  // ESTALE for an older version of a format that is not deflated.
  [[nodiscard]] Result<std::string> load(int directory, const std::string& file) const;
  // Checks such a file, of whichever format.
  static Status verify(int directory, const std::string& file);
};

}  // namespace augurfs
