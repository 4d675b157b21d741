#pragma once

#include <absl/container/flat_hash_map.h>

#include <optional>

#include "predict/able/sample.h"

namespace augurfs::able {

// How many examples there were, and how many had the property.
struct Tally {
  uint64_t count = 0;
  uint64_t positive = 0;

  [[nodiscard]] bool says_yes() const { return 2 * positive > count; }
  // That the next has the property. Few examples leave it near a half.
  [[nodiscard]] double chance() const { return ratio(positive + 1, count + 2); }
  [[nodiscard]] double confidence() const { return says_yes() ? chance() : 1 - chance(); }
};

struct Association {
  Attribute attribute{};
  double chi_square = 0;
  // Values that occur only once or twice count as one.
  size_t values = 0;
  // The statistic in standard deviations above what that many values would give by chance.
  double strength = 0;
};

// The strongest first.
std::vector<Association> rank_attributes(std::span<const Example> examples, AttributeSet among);

struct Rule {
  // Each "attribute=value".
  std::vector<std::string> conditions;
  Tally tally;
};

// A decision tree for one property, grown by ID3 with the chi-square test.
class Tree {
 public:
  Tree() : nodes_(1) {}
  Tree(std::vector<Example> examples, AttributeSet among);

  // Works out only the attributes that it comes to.
  [[nodiscard]] Tally predict(const Birth& birth) const;
  [[nodiscard]] Tally predict(const Tokens& tokens) const;
  [[nodiscard]] Rule rule_for(const Birth& birth) const;
  // One for each leaf, the most used first.
  [[nodiscard]] std::vector<Rule> rules() const;

 private:
  struct Branching {
    Tally tally;
    uint32_t parent = 0;
    std::string condition;
    std::optional<Attribute> split;
    absl::flat_hash_map<Token, uint32_t> children;
    bool has_only_exceptions = false;
  };

  void grow(uint32_t at, std::span<Example> examples, AttributeSet among);
  void add_exceptions(std::span<const Example> examples);
  template <typename TokenOf>
  [[nodiscard]] uint32_t descend(const TokenOf& token) const;
  [[nodiscard]] Rule rule_at(uint32_t at) const;

  std::vector<Branching> nodes_;
  // For each attribute, the chance that the next file has a value that is not rare. A split on names that do
  // not come again is worth less than it seems.
  std::array<double, kAttributes> familiarity_{};
};

struct Forest {
  [[nodiscard]] const Tree& of(Property property) const { return trees[static_cast<size_t>(property)]; }
  [[nodiscard]] double chance(Property property, const Birth& birth) const {
    return of(property).predict(birth).chance();
  }

  std::array<Tree, kProperties> trees;
};

}  // namespace augurfs::able
