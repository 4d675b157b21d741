#include "predict/able/tree.h"

#include <algorithm>
#include <cmath>
#include <map>

namespace augurfs::able {
namespace {

// A value needs this many examples for a branch of its own. The others share one, which is also the best
// guide to values that were never seen.
constexpr uint64_t kLeastForABranch = 3;
constexpr Token kRare{};
// About one chance in twenty.
constexpr double kSignificant = 2;

using Tallies = absl::flat_hash_map<Token, Tally>;

Token token_in(const Example& example, Attribute attribute) {
  return example.sample->tokens[static_cast<size_t>(attribute)];
}

Tally tally_of(std::span<const Example> examples) {
  return {examples.size(), static_cast<uint64_t>(std::ranges::count(examples, true, &Example::truth))};
}

Tallies tallies_of(std::span<const Example> examples, Attribute attribute) {
  Tallies tallies;
  for (const Example& example : examples) {
    Tally& tally = tallies[token_in(example, attribute)];
    ++tally.count;
    tally.positive += example.truth ? 1 : 0;
  }
  Tally rare;
  absl::erase_if(tallies, [&](const auto& each) {
    if (each.second.count >= kLeastForABranch) return false;
    rare = {rare.count + each.second.count, rare.positive + each.second.positive};
    return true;
  });
  if (rare.count > 0) tallies[kRare] = rare;
  return tallies;
}

Association association_of(std::span<const Example> examples, Attribute attribute, double share) {
  const Tallies tallies = tallies_of(examples, attribute);
  Association found{attribute, 0, tallies.size(), 0};
  if (tallies.size() < 2 || share <= 0 || share >= 1) return found;
  for (const auto& [token, tally] : tallies) {
    const double expected = share * static_cast<double>(tally.count);
    found.chi_square +=
        std::pow(static_cast<double>(tally.positive) - expected, 2) / (expected * (1 - share));
  }
  // So that ties do not depend on the order of the sum.
  found.chi_square = std::round(found.chi_square * 1000) / 1000;
  const auto freedom = static_cast<double>(tallies.size() - 1);
  found.strength = (found.chi_square - freedom) / std::sqrt(2 * freedom);
  return found;
}

}  // namespace

std::vector<Association> rank_attributes(std::span<const Example> examples, AttributeSet among) {
  const Tally all = tally_of(examples);
  std::vector<Association> ranking;
  for (size_t i = 0; i < kAttributes; ++i) {
    if (among[i])
      ranking.push_back(association_of(examples, static_cast<Attribute>(i), ratio(all.positive, all.count)));
  }
  std::ranges::sort(ranking, {},
                    [](const Association& each) { return std::pair(-each.strength, each.attribute); });
  return ranking;
}

Tree::Tree(std::vector<Example> examples, AttributeSet among) : nodes_(1) {
  for (size_t i = 0; i < kAttributes; ++i) {
    const Tallies tallies = among[i] ? tallies_of(examples, static_cast<Attribute>(i)) : Tallies();
    const auto rare = tallies.find(kRare);
    familiarity_[i] = 1 - ratio(rare == tallies.end() ? 0 : rare->second.count, examples.size() + 1);
  }
  grow(0, examples, among);
  if (among[static_cast<size_t>(Attribute::pattern)]) add_exceptions(examples);
}

// A name that went against its leaf when it was seen before is likely to again, though too rare for the test.
void Tree::add_exceptions(std::span<const Example> examples) {
  std::map<std::pair<uint32_t, Token>, std::pair<Tally, const Sample*>> by_name;
  for (const Example& example : examples) {
    const uint32_t leaf = descend([&](Attribute attribute) { return token_in(example, attribute); });
    if (nodes_[leaf].split) continue;
    auto& [tally, sample] = by_name[{leaf, token_in(example, Attribute::pattern)}];
    tally = {tally.count + 1, tally.positive + (example.truth ? 1 : 0)};
    sample = example.sample;
  }
  for (const auto& [key, seen] : by_name) {
    const auto& [leaf, name] = key;
    if (seen.first.positive != (nodes_[leaf].tally.says_yes() ? 0 : seen.first.count)) continue;
    nodes_[leaf].split = Attribute::pattern;
    nodes_[leaf].has_only_exceptions = true;
    nodes_[leaf].children[name] = static_cast<uint32_t>(nodes_.size());
    nodes_.push_back(
        {seen.first, leaf, "pattern=" + value_of(seen.second->birth, Attribute::pattern), {}, {}});
  }
}

void Tree::grow(uint32_t at, std::span<Example> examples, AttributeSet among) {
  const Tally all = nodes_[at].tally = tally_of(examples);
  if (all.positive == 0 || all.positive == all.count) return;
  std::vector<Association> ranking = rank_attributes(examples, among);
  std::erase_if(ranking, [](const Association& each) { return each.values < 2; });
  if (ranking.empty()) return;
  std::ranges::sort(ranking, {}, [&](const Association& each) {
    return std::pair(-each.strength * familiarity_[static_cast<size_t>(each.attribute)], each.attribute);
  });
  among.reset();
  for (const Association& other : std::span(ranking).subspan(1))
    among.set(static_cast<size_t>(other.attribute));

  const Attribute attribute = ranking.front().attribute;
  const Tallies tallies = tallies_of(examples, attribute);
  const auto branch_of = [&](const Example& example) {
    return tallies.contains(token_in(example, attribute)) ? token_in(example, attribute) : kRare;
  };
  const auto with_own_branch =
      std::ranges::partition(examples, [&](const Example& example) { return branch_of(example) == kRare; });
  std::ranges::sort(with_own_branch, {},
                    [&](const Example& example) { return token_in(example, attribute); });

  const size_t first_child = nodes_.size();
  nodes_[at].split = attribute;
  while (!examples.empty()) {
    const Token token = branch_of(examples.front());
    const std::span<Example> branch = examples.first(tallies.at(token).count);
    examples = examples.subspan(branch.size());
    if (branch.size() < kLeastForABranch) continue;
    const auto child = static_cast<uint32_t>(nodes_.size());
    nodes_[at].children[token] = child;
    const std::string value = token == kRare ? "(rare)" : value_of(branch.front().sample->birth, attribute);
    nodes_.push_back({{}, at, std::string(name_of(attribute)) + "=" + value, {}, {}});
    grow(child, branch, among);
  }

  // Pruned from the leaves up, since a weak split may open the way for a strong one.
  const bool only_leaves = nodes_.size() - first_child == nodes_[at].children.size();
  if (!only_leaves || ranking.front().strength >= kSignificant) return;
  nodes_.resize(first_child);
  nodes_[at].split.reset();
  nodes_[at].children = {};
}

template <typename TokenOf>
uint32_t Tree::descend(const TokenOf& token) const {
  for (uint32_t at = 0;;) {
    const Branching& node = nodes_[at];
    if (!node.split) return at;
    auto child = node.children.find(token(*node.split));
    if (child == node.children.end()) child = node.children.find(kRare);
    if (child == node.children.end()) return at;
    at = child->second;
  }
}

Tally Tree::predict(const Birth& birth) const {
  return nodes_[descend([&](Attribute attribute) { return token_of(birth, attribute); })].tally;
}

Tally Tree::predict(const Tokens& tokens) const {
  return nodes_[descend([&](Attribute attribute) { return tokens[static_cast<size_t>(attribute)]; })].tally;
}

Rule Tree::rule_at(uint32_t at) const {
  Rule rule{{}, nodes_[at].tally};
  for (; at != 0; at = nodes_[at].parent) rule.conditions.push_back(nodes_[at].condition);
  std::ranges::reverse(rule.conditions);
  return rule;
}

Rule Tree::rule_for(const Birth& birth) const {
  return rule_at(descend([&](Attribute attribute) { return token_of(birth, attribute); }));
}

std::vector<Rule> Tree::rules() const {
  std::vector<Rule> rules;
  for (uint32_t at = 0; at < nodes_.size(); ++at) {
    if ((nodes_[at].children.empty() || nodes_[at].has_only_exceptions) && nodes_[at].tally.count > 0)
      rules.push_back(rule_at(at));
  }
  std::ranges::sort(rules, [](const Rule& a, const Rule& b) {
    return std::tie(b.tally.count, a.conditions) < std::tie(a.tally.count, b.conditions);
  });
  return rules;
}

}  // namespace augurfs::able
