#include "trace/replay/figures.h"

#include <cmath>
#include <cstring>

namespace augurfs::replay {
namespace {

constexpr double kBucketsToADoubling = 64;

}  // namespace

void Latencies::add(Clock::duration latency) {
  const double nanoseconds = std::max(1.0, std::chrono::duration<double, std::nano>(latency).count());
  ++buckets_[static_cast<int>(std::lround(std::log2(nanoseconds) * kBucketsToADoubling))];
  ++count_;
}

double Latencies::microseconds_at(double share) const {
  uint64_t seen = 0;
  for (const auto& [bucket, count] : buckets_) {
    seen += count;
    if (static_cast<double>(seen) >= share * static_cast<double>(count_))
      return std::round(std::exp2(bucket / kBucketsToADoubling)) / 1000;
  }
  return 0;
}

std::string_view MismatchKind::cause() const {
  if (!foreseen)
    return "the directory is not as the trace's snapshot would be: it was not made by snapshot, has been "
           "played on, or refuses the call";
  if (replayed == Tree::kShortRead) return "the file grew by writes that the trace does not record";
  if (replayed == ENOENT) return "the name was made by a call that the trace does not record";
  if (replayed == EEXIST || replayed == ENOTEMPTY)
    return "a name was removed by a call that the trace does not record";
  if (traced == ENOENT)
    return "the name exists at other times, and the trace does not record how it came or went";
  if (traced == EEXIST) return "the name was made by a call that the trace does not record";
  return "the trace uses one name as files of different types";
}

std::string outcome_name(int error) {
  if (error == 0) return "success";
  if (error == Tree::kShortRead) return "short read";
  const char* const name = strerrorname_np(error);
  return name != nullptr ? name : std::to_string(error);
}

void Figures::add(const Step& step, const Performance& performance) {
  const Operation& operation = step.operation;
  all.add(performance.latency);
  by_verb[operation.verb].add(performance.latency);
  if (performance.open_latency) opens.add(*performance.open_latency);
  bytes_read += performance.bytes_read;
  bytes_written += performance.bytes_written;
  if (performance.error == operation.error) return;

  ++mismatches;
  Mismatches& kind = mismatch_kinds[{operation.verb, operation.error, performance.error,
                                     performance.error == step.foreseen}];
  ++kind.count;
  if (step.number > kind.first_step) return;
  kind.first_step = step.number;
  kind.first_path = operation.path;
}

}  // namespace augurfs::replay
