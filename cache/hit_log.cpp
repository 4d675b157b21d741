#include "cache/hit_log.h"

#include "base/codec.h"
#include "base/format.h"

namespace augurfs {
namespace {
constexpr Format kHitsFormat{"record of hits", "AUGURHIT", 1};
constexpr const char* kHitsFile = "hits";
}  // namespace

Status HitLog::check_version(int state) { return kHitsFormat.refuse_newer(state, kHitsFile); }

HitLog HitLog::load(int state) {
  const std::string body = kHitsFormat.load(state, kHitsFile).value_or("");
  Decoder in(body);
  HitLog log;
  log.samples_.resize(in.number_up_to(kMostSamples));
  for (Sample& sample : log.samples_) {
    sample.start = std::chrono::sys_seconds(std::chrono::seconds(in.number_up_to(uint64_t{1} << 33U)));
    sample.opens = in.number();
    sample.hits = in.number();
  }
  return in.ok() ? log : HitLog();
}

Status HitLog::save(int state) {
  if (!unsaved_) return {};
  Encoder out;
  out.number(samples_.size());
  for (const Sample& sample : samples_) {
    out.number(static_cast<uint64_t>(sample.start.time_since_epoch().count()));
    out.number(sample.opens);
    out.number(sample.hits);
  }
  TRY(kHitsFormat.save(state, kHitsFile, out.bytes()));
  unsaved_ = false;
  return {};
}

void HitLog::add(WallTime time, uint64_t opens, uint64_t hits) {
  if (opens == 0 && hits == 0) return;
  const auto second = std::chrono::floor<std::chrono::seconds>(time);
  if (samples_.empty() || std::chrono::abs(second - samples_.back().start) >= kSampleEvery) {
    if (samples_.size() == kMostSamples) thin_out();
    samples_.push_back({second});
  }
  samples_.back().opens += opens;
  samples_.back().hits += hits;
  unsaved_ = true;
}

void HitLog::thin_out() {
  constexpr size_t kPairs = kMostSamples / 4;
  for (size_t i = 0; i < kPairs; ++i) {
    const Sample first = samples_[2 * i];
    const Sample second = samples_[2 * i + 1];
    samples_[i] = {first.start, first.opens + second.opens, first.hits + second.hits};
  }
  samples_.erase(samples_.begin() + kPairs, samples_.begin() + 2 * kPairs);
}

void HitLog::erase_before(WallTime time) {
  if (std::erase_if(samples_, [&](const Sample& sample) { return sample.start < time; }) > 0) unsaved_ = true;
}

}  // namespace augurfs
