#pragma once

// What is known of a file when it is made, in the terms that the trees split on.

#include <array>
#include <bitset>

#include "trace/event.h"

namespace augurfs::able {

inline constexpr uint64_t kSmallSize = 16 * kKiB;

struct Birth {
  std::string path;
  std::string exe;
  Uid uid{};
  uint32_t gid = 0;
  uint32_t mode = 0;
  Access access = Access::read;
  uint32_t flags = 0;
  // Of its process: the path that it created last, how many it has created, and the size of the file that it
  // opened last, which may be what it is copying.
  std::string previous{};
  uint32_t made_before = 0;
  uint64_t opened_size = 0;
};

// Where two tell the same, the earlier is taken: it is the likelier to hold for other files too.
enum class Attribute : uint8_t {
  program,
  flags,
  mode,
  last,
  shape,
  area,
  pattern,
  parent,
  middle,
  first,
  previous,
  turn,
  opened,
  uid,
  gid
};
inline constexpr size_t kAttributes = static_cast<size_t>(Attribute::gid) + 1;

using AttributeSet = std::bitset<kAttributes>;
constexpr AttributeSet set_of(std::initializer_list<Attribute> attributes) {
  uint64_t bits = 0;
  for (const Attribute attribute : attributes) bits |= uint64_t{1} << static_cast<size_t>(attribute);
  return {bits};
}
inline constexpr AttributeSet kAllAttributes{~uint64_t{0}};
// The paper's NABLE and MABLE.
inline constexpr AttributeSet kNameAttributes =
    set_of({Attribute::first, Attribute::middle, Attribute::last});
inline constexpr AttributeSet kInodeAttributes = set_of({Attribute::uid, Attribute::gid, Attribute::mode});

std::string_view name_of(Attribute attribute);
std::string value_of(const Birth& birth, Attribute attribute);

// The hash of a value.
enum class Token : uint64_t {};
using Tokens = std::array<Token, kAttributes>;
Token token_of(const Birth& birth, Attribute attribute);
Tokens tokens_of(const Birth& birth);

}  // namespace augurfs::able
