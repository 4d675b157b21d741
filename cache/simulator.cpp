#include "cache/simulator.h"

#include <ranges>

namespace augurfs {
namespace {

// For a predictor with calibrated probabilities: how many files it may ask for, and how unlikely they may be.
constexpr size_t kMostAhead = 12;
constexpr float kLeastLikely = 0.02F;

InodeKey as_key(FileId file) { return {1, static_cast<uint64_t>(file)}; }
Clock::time_point as_tick(WallTime time) { return Clock::time_point(time.time_since_epoch()); }

// The files on the likeliest paths from here, the likeliest first.
std::vector<FileId> likeliest_ahead(const Predictor& predictor, const Context& context, size_t most) {
  struct Path {
    float probability;
    size_t from;
    FileId file;
  };
  std::vector<Context> reached{context};
  std::vector<Path> paths;
  std::vector<FileId> files;
  for (float probability = 1; files.size() < most && reached.size() <= 2 * most;) {
    for (const Guess& guess : predictor.predict(reached.back())) {
      if (probability * guess.probability >= kLeastLikely)
        paths.push_back({probability * guess.probability, reached.size() - 1, guess.file});
    }
    if (paths.empty()) break;
    const auto best = std::ranges::max_element(paths, {}, &Path::probability);
    probability = best->probability;
    if (std::ranges::find(files, best->file) == files.end()) files.push_back(best->file);
    Context next = reached[best->from];
    next.push(best->file);
    reached.push_back(next);
    paths.erase(best);
  }
  return files;
}

std::vector<FileId> files_to_prefetch(const Predictor& predictor, const Context& context) {
  std::vector<FileId> files;
  if (predictor.traits().names_one) files = likeliest_ahead(predictor, context, kMostAhead);
  // Last, since it is this prediction that the next reference has to judge.
  const Guesses guesses = predictor.predict(context);
  if (predictor.traits().names_one) return files;
  for (const Guess& guess : guesses) files.push_back(guess.file);
  return files;
}

}  // namespace

Simulator::Simulator(TracePredictor predictor, const TraceFacts& facts, std::span<const Capacity> capacities,
                     Options options)
    : predictor_(std::move(predictor)), facts_(facts), options_(options) {
  for (const Capacity capacity : capacities) caches_.emplace_back().capacity = capacity;
}

bool Simulator::admit(Cache& cache, FileId file, ProcessId process, WallTime now, bool on_demand) const {
  const uint64_t size = facts_.weight(file, cache.capacity.unit);
  if (size > cache.capacity.amount) return false;
  const bool as_guess = options_.daemon_eviction && !on_demand;
  while (cache.filled + size > cache.capacity.amount) {
    auto victim = options_.daemon_eviction ? cache.order.victim(process, false, as_tick(now)) : std::nullopt;
    if (!victim && !as_guess) victim = cache.order.any_victim_but({});
    if (!victim) return false;
    cache.order.remove(*victim);
    cache.files.erase(FileId{victim->inode});
    cache.filled -= facts_.weight(FileId{victim->inode}, cache.capacity.unit);
  }
  cache.files[file] = now;
  cache.filled += size;
  // What was not prefetched belongs to no program.
  cache.order.add(as_key(file), on_demand ? ProcessId{} : process, as_tick(now));
  if (!as_guess) cache.order.use(as_key(file));
  return true;
}

void Simulator::demand(Cache& cache, FileId file, ProcessId process, WallTime now, bool counted) const {
  const auto found = cache.files.find(file);
  if (found == cache.files.end()) {
    if (admit(cache, file, process, now, true)) cache.files[file] = WallTime::min();
    return;
  }
  if (counted) ++(found->second <= now ? cache.outcome.hits : cache.outcome.late);
  found->second = WallTime::min();
  cache.order.use(as_key(file));
}

void Simulator::prefetch(Cache& cache, FileId file, ProcessId process, WallTime now, bool counted) const {
  if (cache.files.contains(file)) {
    if (!options_.daemon_eviction) cache.order.use(as_key(file));
  } else if (admit(cache, file, process, now, false)) {
    const auto cost = options_.io_cost + (facts_.is_compressed(file) ? options_.inflate_cost : 0ns);
    // Times in a trace may run backwards a little, which must not make a free prefetch late.
    cache.files[file] = cost > 0ns ? now + cost : WallTime::min();
    if (counted) ++cache.outcome.prefetches;
  }
}

void Simulator::observe(std::span<const Event> events) {
  for (const Event& event : events) {
    const Context* context = predictor_.observe(event);
    if (context == nullptr) continue;
    const bool counted = seen_++ >= options_.training;
    const std::vector<FileId> ahead = files_to_prefetch(predictor_.predictor(), *context);
    for (Cache& cache : caches_) {
      demand(cache, context->system.last(), context->id, event.time, counted);
      // Guesses may take a third of a small cache. Under plain LRU the best goes in last, to leave last.
      const size_t most =
          cache.capacity.unit == Capacity::Unit::files && predictor_.predictor().traits().names_one
              ? std::min<size_t>(ahead.size(), (cache.capacity.amount + 2) / 3)
              : ahead.size();
      for (size_t i = 0; i < most; ++i)
        prefetch(cache, ahead[options_.daemon_eviction ? i : most - 1 - i], context->id, event.time, counted);
    }
  }
}

std::vector<Simulator::Outcome> Simulator::outcomes() const {
  std::vector<Outcome> outcomes;
  outcomes.reserve(caches_.size());
  for (const Cache& cache : caches_) outcomes.push_back(cache.outcome);
  return outcomes;
}

}  // namespace augurfs
