#pragma once

// The primitives of every stored format: LEB128 numbers, little-endian words and counted strings.

#include <bit>
#include <cstdint>
#include <string>
#include <string_view>

namespace augurfs {

class Encoder {
 public:
  void number(uint64_t value) {
    for (; value >= 0x80; value >>= 7U) bytes_ += static_cast<char>(value | 0x80U);
    bytes_ += static_cast<char>(value);
  }
  void signed_number(int64_t value) {
    number((static_cast<uint64_t>(value) << 1U) ^ (value < 0 ? ~uint64_t{0} : 0));
  }
  void word32(uint32_t value) { word(value, 4); }
  void word64(uint64_t value) { word(value, 8); }
  void real(float value) { word32(std::bit_cast<uint32_t>(value)); }
  void raw(std::string_view bytes) { bytes_ += bytes; }
  void text(std::string_view bytes) {
    number(bytes.size());
    raw(bytes);
  }

  [[nodiscard]] const std::string& bytes() const { return bytes_; }
  void clear() { bytes_.clear(); }

 private:
  void word(uint64_t value, int width) {
    for (int i = 0; i < width; ++i, value >>= 8U) bytes_ += static_cast<char>(value);
  }

  std::string bytes_;
};

// Reading past the end, or a value out of range, yields zeros from then on and clears ok().
class Decoder {
 public:
  Decoder() = default;
  explicit Decoder(std::string_view bytes) : rest_(bytes) {}

  uint64_t number() {
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 64; shift += 7) {
      const uint64_t byte = word(1);
      value |= (byte & 0x7fU) << shift;
      if (byte < 0x80) return value;
    }
    return reject();
  }
  uint64_t number_up_to(uint64_t most) {
    const uint64_t value = number();
    return value <= most ? value : reject();
  }
  // The number of items that follow, each of at least a byte.
  uint64_t count() { return number_up_to(rest_.size()); }
  int64_t signed_number() {
    const uint64_t value = number();
    return static_cast<int64_t>((value >> 1U) ^ (0 - (value & 1U)));
  }
  uint32_t word32() { return static_cast<uint32_t>(word(4)); }
  uint64_t word64() { return word(8); }
  float real() { return std::bit_cast<float>(word32()); }
  std::string_view raw(uint64_t length) {
    if (length > rest_.size()) length = reject();
    const std::string_view bytes = rest_.substr(0, length);
    rest_.remove_prefix(length);
    return bytes;
  }
  std::string_view text() { return raw(number()); }

  uint64_t reject() {
    ok_ = false;
    rest_ = {};
    return 0;
  }
  [[nodiscard]] bool ok() const { return ok_; }
  [[nodiscard]] std::string_view rest() const { return rest_; }

 private:
  uint64_t word(size_t width) {
    uint64_t value = 0;
    unsigned shift = 0;
    for (const char byte : raw(width)) {
      value |= uint64_t{static_cast<unsigned char>(byte)} << shift;
      shift += 8;
    }
    return value;
  }

  std::string_view rest_;
  bool ok_ = true;
};

}  // namespace augurfs
