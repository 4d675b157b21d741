#include "trace/replay/script.h"

#include <sys/stat.h>

#include <cmath>

#include "trace/replay/confinement.h"

namespace augurfs::replay {
namespace {

// What one call can move on Linux.
constexpr uint64_t kLargestTransfer = 2048 * kMiB;

uint64_t share_of(uint64_t count, double share) {
  return static_cast<uint64_t>(std::llround(static_cast<double>(count) * share));
}

bool changes_something(const Operation& operation) {
  switch (operation.verb) {
    case Verb::open:
      return operation.opens_to_write() || operation.creation != Creation::never ||
             operation.has(OpenFlag::kTruncate);
    case Verb::close:
    case Verb::read:
    case Verb::list:
    case Verb::stat:
    case Verb::readlink: return false;
    default: return true;
  }
}

// Also by way of symbolic links.
bool changes_state_folder(Tree& tree, const Operation& operation) {
  return changes_something(operation) &&
         (tree.passes(operation.path, follows_last(operation), kStateFolderName) ||
          (has_second_path(operation.verb) && tree.passes(operation.target, false, kStateFolderName)));
}

}  // namespace

Script::Script(const Survey& survey, const ReplayOptions& options)
    : survey_(survey),
      options_(options),
      begin_(share_of(survey.operations, options.from)),
      end_(std::max(begin_, share_of(survey.operations, options.to))),
      first_counted_(begin_ + share_of(end_ - begin_, options.warm_up)) {
  for (const SnapshotEntry& entry : survey.entries) {
    const Tree::Place place = tree_.walk(entry.path, false);
    if (place.error == 0 && place.file == FileNumber::none)
      tree_.add(place,
                {.type = entry.type,
                 .size = entry.size,
                 .target = S_ISLNK(entry.type) ? inward_target(entry.target, tree_.depth_of(place.directory))
                                               : ""});
  }
}

void Script::add_hindsight(Step& step, uint64_t index) const {
  Operation& operation = step.operation;
  const auto found = survey_.hindsight.find(index);
  const Hindsight nothing;
  const Hindsight& known = found == survey_.hindsight.end() ? nothing : found->second;
  if (operation.permissions) *operation.permissions |= known.more_permissions;
  if (known.stands_alone) operation.in_hindsight = false;
  if (operation.verb == Verb::open && operation.error == 0 &&
      (operation.handle == Handle::none || !survey_.has_transfers)) {
    operation.range = operation.opens_to_write() ? known.written : Range();
    if (operation.access != Access::write) step.reads = known.read.ranges();
    if (operation.access != Access::write && step.reads.empty())
      step.reads.push_back({0, options_.read_limit.count});
  }
  if (operation.at_most && operation.handle != Handle::none)
    operation.range.length = std::min(operation.range.length, options_.read_limit.count);
  if (operation.verb != Verb::truncate)
    operation.range.length = std::min(operation.range.length, kLargestTransfer);
}

std::string_view Script::reason_to_pass_over(const Step& step) {
  if (options_.read_only && changes_something(step.operation)) return "it would change something";
  const uint32_t type = tree_[step.file].type;
  const bool is_special = S_ISFIFO(type) || S_ISCHR(type) || S_ISBLK(type) || S_ISSOCK(type);
  return is_special && moves_data(step.operation.verb) ? "it moves data of a device, pipe or socket" : "";
}

std::optional<Step> Script::prepare(const Operation& operation, uint64_t index) {
  if (operation.verb == Verb::note) return std::nullopt;
  Step step{.counted = index >= first_counted_, .operation = operation};
  std::string_view reason = reason_to_skip(operation);
  if (reason.empty() && changes_state_folder(tree_, operation)) reason = kInStateFolder;
  if (reason.empty()) {
    add_hindsight(step, index);
    if (step.operation.in_hindsight) return std::nullopt;
    const Tree::Outcome outcome = tree_.apply(step.operation);
    step.file = outcome.file;
    step.foreseen = outcome.error;
    // A mapping does not make its file grow.
    if (Range& range = step.operation.range; operation.at_most && operation.verb == Verb::write)
      range.length = std::min(range.length, std::max(tree_[step.file].size, range.offset) - range.offset);
    reason = reason_to_pass_over(step);
  }
  if (index < begin_) return std::nullopt;
  if (reason.empty()) return step;
  add_gap(skipped_, reason, operation.path);
  return std::nullopt;
}

void Script::keep_time(Step& step) {
  // Calls are stamped when they begin, so they are a little out of order. More than that is a new clock.
  constexpr auto kDisorder = 1min;
  constexpr std::chrono::duration<double> kLongestReplay = 365 * 24h;
  const WallTime time = step.operation.time;
  if (!survey_.has_clock || survey_.has_parents || time != latest_time_) past_ = step.number - 1;
  if (step.number == 1 || time < latest_time_ - kDisorder) latest_time_ = time;
  if (time > latest_time_) {
    const std::chrono::duration<double> pause = time - std::exchange(latest_time_, time);
    if (options_.speed > 0)
      due_ += std::min(pause / options_.speed, std::chrono::duration<double>(options_.longest_pause));
  }
  step.due = std::chrono::duration_cast<Clock::duration>(std::min(due_, kLongestReplay));
}

void Script::seat(Step& step) {
  for (; !ended_.empty() && ended_.front().last_step <= past_; ended_.pop_front()) {
    floor_ = std::max(floor_, ended_.front().last_step);
    --seats_[ended_.front().seat];
  }
  const auto [lane, starts] = lanes_.try_emplace(step.operation.actor.thread);
  if (starts) {
    auto emptiest = std::ranges::min_element(seats_);
    if (emptiest == seats_.end() || (*emptiest > 0 && seats_.size() < kMostSeats))
      emptiest = seats_.insert(seats_.end(), 0);
    ++*emptiest;
    lane->second.seat = static_cast<size_t>(emptiest - seats_.begin());
    step.after = past_;
  }
  lane->second.last_step = step.number;
  step.seat = lane->second.seat;
}

void Script::order(Step& step) {
  if (step.counted && !std::exchange(counting_, true)) floor_ = step.number - 1;
  step.after = std::max(step.after, floor_);
  for (const Tree::Use& use : tree_.uses()) {
    Marks& marks = marks_[use.key];
    step.after = std::max(step.after, (use.changes ? marks.used : marks.changed).apart_from(step.seat));
    marks.used.set(step);
    if (use.changes) marks.changed.set(step);
  }
  if (step.operation.verb == Verb::close) marks_.erase(Tree::key_of(step.operation.handle));
}

std::optional<Step> Script::next(const Operation& operation) {
  if (finished()) return std::nullopt;
  const uint64_t index = index_++;
  std::optional<Step> step = prepare(operation, index);
  if (step) {
    step->number = ++steps_;
    keep_time(*step);
    seat(*step);
    order(*step);
  }
  const auto last = survey_.last_of_thread.find(operation.actor.thread);
  if (last != survey_.last_of_thread.end() && last->second == index) {
    if (const auto lane = lanes_.extract(operation.actor.thread)) ended_.push_back(lane.mapped());
  }
  return step;
}

}  // namespace augurfs::replay
