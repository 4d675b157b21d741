#include "predict/gram.h"

namespace augurfs {

const Gram::Row* Gram::longest_match(const Trail& trail) const {
  for (size_t length = predecessors_; length > 0; --length) {
    if (trail.at(length - 1) == FileId::none) continue;
    if (const Row* row = table_.find(Key{trail.hash(length)})) return row;
  }
  return nullptr;
}

// A row is written when its last successor comes.
void Gram::learn(const Context& context, FileId next) {
  const Trail& trail = context.system;
  if (const Row* named = longest_match(trail)) {
    for (size_t i = 0; i < named->size(); ++i) calibration_.record(i, (*named)[i] == next);
  }
  const size_t back = successors_ - 1;
  Row row;
  for (size_t i = back; i > 0; --i) row.push_back(trail.at(i - 1));
  row.push_back(next);
  for (size_t length = 1; length <= predecessors_ && trail.at(back + length - 1) != FileId::none; ++length) {
    table_.touch(Key{trail.hash(length, back)}) = row;
  }
}

Guesses Gram::predict(const Context& context) const {
  Guesses guesses;
  const Row* row = longest_match(context.system);
  for (size_t i = 0; row != nullptr && i < row->size(); ++i) {
    if (!names(guesses, (*row)[i]))
      guesses.push_back({(*row)[i], calibration_.probability(i, i == 0 ? 0.7F : 0.1F)});
  }
  return guesses;
}

size_t Gram::memory_bytes() const {
  return table_.memory_bytes() +
         (successors_ > Row().capacity() ? table_.size() * successors_ * sizeof(FileId) : 0);
}

void Gram::save(Encoder& out) const {
  calibration_.save(out);
  table_.save(out, [&](const Row& row) {
    for (const FileId file : row) out.word64(static_cast<uint64_t>(file));
  });
}

void Gram::load(Decoder& in) {
  calibration_.load(in);
  table_.load(in, [&](Row& row) {
    row.resize(successors_);
    for (FileId& file : row) file = FileId{in.word64()};
  });
}

}  // namespace augurfs
