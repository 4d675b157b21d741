#include "cache/lookout.h"

#include <fmt/core.h>

#include "base/log.h"

namespace augurfs {
namespace {
constexpr size_t kRecentPrograms = 5;
}

HistoryPosition Lookout::restore(int state) {
  hits_ = HitLog::load(state);
  Habits habits = load_habits(state);
  sentinel_ = std::move(habits.sentinel);
  unsaved_ = false;
  return habits.position;
}

void Lookout::watch(const Event& event) {
  const Sentinel::Outcome outcome = sentinel_.observe(event);
  unsaved_ = true;
  if (outcome == Sentinel::Outcome::no_use) return;
  if (event.op == Op::open) note_open(event);

  const Sentinel::Block& block = sentinel_.block();
  if (outcome == Sentinel::Outcome::alarm) {
    ++report_.alarms;
    report_.last_alarm = block;
    // The log names no file, so that there is nothing in it to forget.
    log_warning(fmt::format("{}{}; augurfs anomaly says which", kAlarmPrefix, describe_spree(block)));
  } else if (block.unusual && report_.last_alarm && sentinel_.block_is_full()) {
    report_.last_alarm = block;
  }
}

void Lookout::note_open(const Event& event) {
  ++unsampled_opens_;
  std::vector<Opened>& recent = report_.recent;
  auto own = std::ranges::find(recent, event.exe, &Opened::exe);
  if (own == recent.end()) {
    if (recent.size() < kRecentPrograms) recent.emplace_back();
    own = recent.end() - 1;
    own->exe = event.exe;
  }
  own->time = event.time;
  own->path = event.path;
  std::rotate(recent.begin(), own, own + 1);
}

void Lookout::sample(WallTime now, uint64_t hits) {
  hits_.add(now, std::exchange(unsampled_opens_, 0), hits - std::exchange(sampled_hits_, hits));
}

Status Lookout::save(int state, HistoryPosition position) {
  if (std::exchange(unsaved_, false)) TRY(save_habits(state, sentinel_, position));
  return hits_.save(state);
}

bool Lookout::names_any(Erasure& erasure) const {
  const auto block_names = [&](const Sentinel::Block& block) {
    return std::ranges::any_of(block.files, [&](const std::string& file) {
      return erasure.covers_use(block.start, block.exe, file);
    });
  };
  const auto open_names = [&](const Opened& opened) {
    return erasure.covers_use(opened.time, opened.exe, opened.path);
  };
  return (report_.last_alarm && block_names(*report_.last_alarm)) || block_names(sentinel_.block()) ||
         std::ranges::any_of(report_.recent, open_names);
}

void Lookout::drop_names() {
  report_.last_alarm.reset();
  report_.recent.clear();
}

Status Lookout::forget(int state, WallTime time) {
  unsaved_ = true;
  hits_.erase_before(time);
  return hits_.save(state);
}

Lookout::Report Lookout::report() const {
  Report report = report_;
  const Sentinel::Block& block = sentinel_.block();
  report.score = block.score();
  report.threshold = block.threshold != 0 ? block.threshold : sentinel_.threshold();
  if (block.unusual && report.last_alarm) report.last_alarm = block;
  return report;
}

}  // namespace augurfs
