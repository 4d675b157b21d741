#include "layout/selection.h"

#include <absl/container/flat_hash_map.h>

#include <cmath>
#include <map>
#include <numeric>

#include "base/path.h"

namespace augurfs {
namespace {

// An inode shares its block with others, so finding it takes less than a seek of its own.
constexpr double kSeeksForAnInode = 0.25;
// What is held keeps its place against a slightly better newcomer.
constexpr double kIncumbency = 1.25;
// Bursts shorter than this, as from the commands of a script, share a group with their neighbours.
constexpr size_t kSmallGroup = 32;
constexpr size_t kLargestGroup = 8192;

uint64_t index_bytes(const Candidate& candidate) {
  size_t pieces = candidate.entry.pieces.size();
  for (const Range& range : candidate.missing())
    pieces += (range.length + Piece::kMostBytes - 1) / Piece::kMostBytes;
  return HotIndex::most_bytes(candidate.entry.path, pieces) + candidate.entry.target.size();
}

uint64_t data_bytes(const Candidate& candidate) {
  return candidate.entry.stored_bytes() + total_length(candidate.missing());
}

// Unless most of it is no longer wanted.
void keep_what_is_held(Candidate& candidate) {
  if (candidate.held && candidate.held->stored_bytes() <= 2 * total_length(candidate.ranges))
    candidate.entry.pieces = candidate.held->pieces;
}

// Seeks saved per byte. Half of a launch in the region makes the head travel between it and the source, so
// a file's size counts only as much as the mean size of the files that it is used with.
std::vector<double> scores_of(const std::vector<Candidate>& candidates, const Room& room) {
  const double index_weight = static_cast<double>(room.data) / static_cast<double>(room.index);
  const auto cost = [&](const Candidate& candidate) {
    return static_cast<double>(total_length(candidate.ranges)) +
           index_weight * static_cast<double>(index_bytes(candidate));
  };
  std::map<uint64_t, std::pair<double, double>> cost_and_count;
  for (const Candidate& candidate : candidates) {
    cost_and_count[candidate.place.burst].first += cost(candidate);
    cost_and_count[candidate.place.burst].second += 1;
  }
  std::vector<double> scores;
  scores.reserve(candidates.size());
  for (const Candidate& candidate : candidates) {
    const auto [sum, count] = cost_and_count[candidate.place.burst];
    const double seeks = kSeeksForAnInode + static_cast<double>(candidate.ranges.size());
    scores.push_back(candidate.heat * seeks * (candidate.held ? kIncumbency : 1) /
                     std::sqrt(cost(candidate) * sum / count));
  }
  return scores;
}

// Of the names of a hard-linked file, the hottest gets the copy.
void copy_each_inode_once(std::vector<Candidate>& candidates) {
  absl::flat_hash_map<uint64_t, Candidate*> owners;
  const auto claim = [](const Candidate* name) {
    return name->heat * (name->held && !name->held->pieces.empty() ? kIncumbency : 1);
  };
  for (Candidate& candidate : candidates) {
    if (candidate.ranges.empty()) continue;
    Candidate* loser = &candidate;
    Candidate*& owner = owners[candidate.entry.inode];
    if (owner == nullptr || claim(loser) > claim(owner)) std::swap(owner, loser);
    if (loser != nullptr) loser->ranges.clear();
  }
}

std::vector<std::vector<Candidate>> in_groups(std::vector<Candidate> chosen) {
  std::ranges::sort(chosen, [](const Candidate& a, const Candidate& b) {
    return std::tie(a.place, a.entry.path) < std::tie(b.place, b.entry.path);
  });
  std::map<uint64_t, size_t> burst_sizes;
  for (const Candidate& candidate : chosen) ++burst_sizes[candidate.place.burst];

  std::vector<std::vector<Candidate>> groups;
  std::optional<Usage::Place> previous;
  for (Candidate& candidate : chosen) {
    const Usage::Place place = candidate.place;
    const auto is_large = [&](const Usage::Place& of) { return burst_sizes[of.burst] >= kSmallGroup; };
    const bool apart =
        !previous || (previous->burst != place.burst &&
                      (is_large(*previous) || is_large(place) || !place.soon_after(*previous)));
    if (apart || groups.back().size() >= kLargestGroup) groups.emplace_back();
    groups.back().push_back(std::move(candidate));
    previous = place;
  }
  return groups;
}

}  // namespace

std::vector<std::vector<Candidate>> choose(std::vector<Candidate> candidates, Room& room) {
  copy_each_inode_once(candidates);
  for (Candidate& candidate : candidates) keep_what_is_held(candidate);
  const std::vector<double> scores = scores_of(candidates, room);
  std::vector<size_t> ranking(candidates.size());
  std::iota(ranking.begin(), ranking.end(), 0);
  std::ranges::sort(ranking,
                    [&](size_t a, size_t b) { return std::pair(-scores[a], a) < std::pair(-scores[b], b); });
  std::map<std::string_view, size_t> by_path;
  for (size_t i = 0; i < candidates.size(); ++i) by_path[candidates[i].entry.path] = i;

  std::vector<bool> taken(candidates.size());
  for (const size_t i : ranking) {
    std::vector<size_t> needed;
    Room needs{data_bytes(candidates[i]), 0};
    for (auto at = by_path.find(candidates[i].entry.path); at != by_path.end() && !taken[at->second];) {
      needed.push_back(at->second);
      needs.index += index_bytes(candidates[at->second]);
      at = at->first.empty() ? by_path.end() : by_path.find(parent_of(at->first));
    }
    if (needs.data > room.data || needs.index > room.index) continue;
    room = {room.data - needs.data, room.index - needs.index};
    for (const size_t each : needed) taken[each] = true;
  }

  std::vector<Candidate> chosen;
  for (size_t i = 0; i < candidates.size(); ++i) {
    if (taken[i]) chosen.push_back(std::move(candidates[i]));
  }
  return in_groups(std::move(chosen));
}

}  // namespace augurfs
