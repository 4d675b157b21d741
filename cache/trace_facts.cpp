#include "cache/trace_facts.h"

#include <cmath>
#include <map>

#include "predict/scorer.h"

namespace augurfs {

void TraceFacts::observe(const Event& event) {
  if (!is_reference(event) && event.size == 0) return;
  const FileId id = file_id(event.path);
  File& file = files_[id];
  file.size = std::max(file.size, std::min(event.size, uint64_t{1} << 62U));
  if (!is_reference(event)) return;
  if (file.uses++ == 0) file.first_use = sequence_.size();
  sequence_.push_back(id);
}

void TraceFacts::finish(double compressed_share) {
  std::vector<File*> used;
  std::vector<uint64_t> sizes;
  for (auto& [id, file] : files_) {
    if (file.uses > 0) used.push_back(&file);
    if (file.uses > 0 && file.size > 0) sizes.push_back(file.size);
  }
  std::ranges::sort(sizes);
  usual_size_ = sizes.empty() ? 0 : sizes[sizes.size() / 2];
  std::ranges::sort(used, {}, [](const File* file) { return std::pair(file->uses, file->first_use); });
  used.resize(static_cast<size_t>(std::llround(compressed_share * static_cast<double>(used.size()))));
  for (File* file : used) file->compressed = true;
}

uint64_t TraceFacts::weight(FileId file, Capacity::Unit unit) const {
  if (unit == Capacity::Unit::files) return 1;
  const auto found = files_.find(file);
  return found != files_.end() && found->second.size > 0 ? found->second.size : usual_size_;
}

bool TraceFacts::is_compressed(FileId file) const {
  const auto found = files_.find(file);
  return found != files_.end() && found->second.compressed;
}

uint64_t TraceFacts::first_uses(uint64_t from) const {
  return static_cast<uint64_t>(std::count_if(files_.begin(), files_.end(), [&](const auto& each) {
    return each.second.uses > 0 && each.second.first_use >= from;
  }));
}

uint64_t TraceFacts::optimal_hits(Capacity capacity, uint64_t from) const {
  constexpr uint64_t kNever = UINT64_MAX;
  std::vector<uint64_t> next_use(sequence_.size());
  absl::flat_hash_map<FileId, uint64_t> upcoming;
  for (uint64_t i = sequence_.size(); i-- > 0;)
    next_use[i] = std::exchange(upcoming.try_emplace(sequence_[i], kNever).first->second, i);

  // The weight of each cached file, by when it is needed next.
  std::map<uint64_t, uint64_t> cached;
  uint64_t filled = 0;
  uint64_t hits = 0;
  for (uint64_t i = 0; i < sequence_.size(); ++i) {
    if (const auto hit = cached.extract(i)) {
      filled -= hit.mapped();
      hits += i >= from ? 1 : 0;
    }
    const uint64_t size = weight(sequence_[i], capacity.unit);
    if (size > capacity.amount) continue;
    while (filled + size > capacity.amount) filled -= cached.extract(std::prev(cached.end())).mapped();
    if (next_use[i] == kNever) continue;
    cached[next_use[i]] = size;
    filled += size;
  }
  return hits;
}

}  // namespace augurfs
