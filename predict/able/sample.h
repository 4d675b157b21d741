#pragma once

#include <memory>
#include <span>
#include <vector>

#include "predict/able/attributes.h"

namespace augurfs::able {

// What becomes of a file. docs/able.md defines each. These numbers are stored: add to the end.
enum class Property : uint8_t {
  size_zero,
  size_small,
  inode_short_lived,
  name_short_lived,
  read_only,
  write_only,
  opened_soon,
  // Of an open for reading, with the opener in place of the creator.
  read_whole,
  hot_directory,
};
inline constexpr size_t kProperties = static_cast<size_t>(Property::hot_directory) + 1;

inline constexpr auto kShortLife = 1s;

inline std::string_view name_of(Property property) {
  constexpr std::array<std::string_view, kProperties> kNames{
      "size_zero",  "size_small",  "inode_short_lived", "name_short_lived", "read_only",
      "write_only", "opened_soon", "read_whole",        "hot_directory"};
  return kNames.at(static_cast<size_t>(property));
}

// One file, with what has become of it so far.
struct Sample {
  explicit Sample(Birth from) : birth(std::move(from)), tokens(tokens_of(birth)) {}

  void label(Property property, bool value) {
    known.set(static_cast<size_t>(property));
    truth.set(static_cast<size_t>(property), value);
  }

  Birth birth;
  Tokens tokens;
  std::bitset<kProperties> known;
  std::bitset<kProperties> truth;
  // Until then its labels say too little to learn from.
  WallTime ripe;
};

using SamplePtr = std::shared_ptr<Sample>;

// A sample's label for one property. Its birth and tokens never change, so this may go to another thread.
struct Example {
  const Sample* sample;
  bool truth;
};

// Of the samples that are ripe, and for which the property is known.
inline std::vector<Example> examples_of(std::span<const SamplePtr> samples, Property property, WallTime now) {
  std::vector<Example> examples;
  for (const SamplePtr& sample : samples) {
    const auto bit = static_cast<size_t>(property);
    if (sample->known[bit] && sample->ripe <= now) examples.push_back({sample.get(), sample->truth[bit]});
  }
  return examples;
}

}  // namespace augurfs::able
