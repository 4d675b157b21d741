#include "predict/association_rules.h"

#include <bit>

namespace augurfs {
namespace {

// Ids are hashes already, so their sum stands for a set of them.
uint64_t key_of_subset(std::span<const FileId> items, unsigned subset) {
  uint64_t key = 0;
  for (size_t i = 0; i < items.size(); ++i)
    key += (subset >> i & 1U) != 0 ? static_cast<uint64_t>(items[i]) : 0;
  return key;
}

template <typename Items>
void add_distinct(Items& items, FileId file) {
  if (file != FileId::none && std::ranges::find(items, file) == items.end()) items.push_back(file);
}

}  // namespace

void AssociationRules::count_transaction(size_t first, int change) {
  Items items;
  for (size_t i = first; i < first + kTransaction; ++i) add_distinct(items, references_[i]);
  for (unsigned subset = 1; subset < 1U << items.size(); ++subset) {
    if (static_cast<size_t>(std::popcount(subset)) == kTransaction) continue;
    const uint64_t key = key_of_subset(items, subset);
    Antecedent& antecedent = antecedents_[key];
    antecedent.count += change;
    if (antecedent.count <= 0) {
      antecedents_.erase(key);
      continue;
    }
    for (size_t i = 0; i < items.size(); ++i) {
      if ((subset >> i & 1U) != 0) continue;
      auto* pair = std::ranges::find(antecedent.with, items[i], &std::pair<FileId, int>::first);
      if (pair == antecedent.with.end()) pair = &antecedent.with.emplace_back(items[i], 0);
      pair->second += change;
      if (pair->second > 0) continue;
      *pair = antecedent.with.back();
      antecedent.with.pop_back();
    }
  }
}

void AssociationRules::add(FileId next) {
  references_.push_back(next);
  if (references_.size() >= kTransaction) count_transaction(references_.size() - kTransaction, 1);
  if (references_.size() <= window_) return;
  count_transaction(0, -1);
  references_.pop_front();
}

void AssociationRules::learn(const Context& /*context*/, FileId next) { add(next); }

Guesses AssociationRules::predict(const Context& context) const {
  if (references_.size() < kTransaction) return {};
  Items recent;
  for (size_t back = 0; back + 1 < kTransaction; ++back) add_distinct(recent, context.system.at(back));
  const double least_count = limits_.support * static_cast<double>(references_.size() - kTransaction + 1);

  // Support, confidence, the antecedent's length, and the consequent.
  std::vector<std::tuple<int, double, int, FileId>> rules;
  for (unsigned subset = 1; subset < 1U << recent.size(); ++subset) {
    const auto found = antecedents_.find(key_of_subset(recent, subset));
    if (found == antecedents_.end() || found->second.count < least_count) continue;
    for (const auto& [file, count] : found->second.with) {
      const double confidence = static_cast<double>(count) / found->second.count;
      if (count < least_count || confidence < limits_.confidence ||
          std::ranges::find(recent, file) != recent.end())
        continue;
      rules.emplace_back(count, confidence, std::popcount(subset), file);
    }
  }
  std::ranges::sort(rules, std::greater());
  Guesses guesses;
  for (const auto& [count, confidence, length, file] : rules) {
    if (guesses.size() < limits_.predictions && !names(guesses, file))
      guesses.push_back({file, static_cast<float>(confidence)});
  }
  return guesses;
}

size_t AssociationRules::memory_bytes() const {
  size_t bytes =
      references_.size() * sizeof(FileId) + antecedents_.capacity() * (sizeof(*antecedents_.begin()) + 1);
  for (const auto& [key, antecedent] : antecedents_) {
    if (antecedent.with.capacity() > Antecedent().with.capacity())
      bytes += antecedent.with.capacity() * sizeof(antecedent.with[0]);
  }
  return bytes;
}

void AssociationRules::save(Encoder& out) const {
  out.number(references_.size());
  for (const FileId file : references_) out.word64(static_cast<uint64_t>(file));
}

void AssociationRules::load(Decoder& in) {
  for (uint64_t left = in.count(); left > 0 && in.ok(); --left) add(FileId{in.word64()});
}

void Hybrid::learn(const Context& context, FileId next) {
  for (const auto& part : parts_) part->learn(context, next);
}

Guesses Hybrid::predict(const Context& context) const {
  Guesses guesses = parts_[0]->predict(context);
  for (const Guess& guess : parts_[1]->predict(context)) {
    if (!names(guesses, guess.file)) guesses.push_back(guess);
  }
  return guesses;
}

void Hybrid::save(Encoder& out) const {
  for (const auto& part : parts_) part->save(out);
}

void Hybrid::load(Decoder& in) {
  for (const auto& part : parts_) part->load(in);
}

}  // namespace augurfs
