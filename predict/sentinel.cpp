#include "predict/sentinel.h"

#include <fmt/core.h>

#include <algorithm>

namespace augurfs {
namespace {

// Within this many uses, a second use of a file is part of the first, and a new file is anyone's to use.
constexpr uint64_t kRecentUses = 100;
constexpr auto kSpreePause = 60s;
constexpr size_t kMostSprees = 64;
constexpr uint64_t kReachPerWidest = 2;

constexpr uint64_t kExpectedUsesToCalibrate = 300;
constexpr uint64_t kLeastSpreeThreshold = 100;
constexpr uint64_t kMostSpreeThreshold = 25'000;
constexpr uint64_t kLeastExcessKept = 10;
constexpr size_t kExcessesKept = 100;
constexpr size_t kFilesNamed = 5;

// As the history stores it.
WallTime stored_time_of(const Event& event) {
  return std::chrono::floor<std::chrono::milliseconds>(event.time);
}

}  // namespace

Sentinel::Role Sentinel::role_of(ProgramId program, bool changes) {
  return Role{static_cast<uint64_t>(program) + (changes ? 4 : 0)};
}

UseId Sentinel::use_of(Role role, FileId file) {
  return UseId{static_cast<uint64_t>(role) ^ static_cast<uint64_t>(file)};
}

Sentinel::Outcome Sentinel::observe(const Event& event) {
  const bool replaces = event.op == Op::rename && was_there(file_id(event.target));
  note_presence(event);
  passing_.observe(event, [this](FileId file, ProgramId maker) {
    for (const bool as_changer : {false, true}) first_uses_.erase(use_of(role_of(maker, as_changer), file));
  });
  const bool changes =
      event.op == Op::unlink || event.op == Op::rename || event.op == Op::truncate ||
      (event.op == Op::open && event.access != Access::read && event.access != Access::execute);
  if (!changes && event.op != Op::open && event.op != Op::create) return Outcome::no_use;

  if (block_is_full()) begin_block();
  block_.end = stored_time_of(event);
  if (block_.uses++ == 0) block_.start = block_.end;
  ++uses_;

  const ProgramId program = program_id(event.exe, event.uid);
  const uint64_t unexpected = block_.unexpected;
  Outcome outcome = event.op == Op::create ? Outcome::counted : note_use(event, event.path, program, changes);
  // A rename is one use, however many of its two files are unexpected.
  if (replaces && block_.unexpected == unexpected) outcome = note_use(event, event.target, program, changes);
  if (event.op == Op::unlink || event.op == Op::rename) files_.erase(file_id(event.path));
  if (event.op == Op::create || event.op == Op::rename)
    files_.touch(file_id(event.op == Op::create ? event.path : event.target)) = {uses_, program};
  return outcome;
}

// No event says whether a rename replaced a file, but the kernel looks for the target first. In a trace
// without lookups, only the files that have been used are known to be there.
bool Sentinel::was_there(FileId file) {
  return absent_.find(file) == nullptr && (sees_lookups_ || files_.find(file) != nullptr);
}

void Sentinel::note_presence(const Event& event) {
  sees_lookups_ = sees_lookups_ || event.op == Op::missing;
  if (event.op == Op::missing || event.op == Op::unlink || event.op == Op::rmdir || event.op == Op::rename) {
    absent_.touch(file_id(event.path)) = true;
  } else {
    absent_.erase(file_id(event.path));
  }
  if (has_second_path(event.op)) absent_.erase(file_id(event.target));
}

Sentinel::Outcome Sentinel::note_use(const Event& event, const std::string& path, ProgramId program,
                                     bool changes) {
  const Role role = role_of(program, changes);
  const FileId file = file_id(path);
  uint64_t& first_use = first_uses_.touch(use_of(role, file));
  if (first_use != 0) {
    if (uses_ - first_use > kRecentUses) note_expected(role);
    return Outcome::counted;
  }
  first_use = uses_;
  const bool known = files_.find(file) != nullptr;
  const Birth birth = files_.touch(file);
  if (birth.at != 0 && (birth.creator == program || uses_ - birth.at <= kRecentUses)) return Outcome::counted;

  Spree& spree = spree_of(role, block_.end);
  const bool was_unusual = spree.is_unusual();
  ++spree.files;
  ++block_.unexpected;
  // However wide the past sprees were, going through half of all that is known is too much.
  if (known && spree.short_of_half > 0) --spree.short_of_half;
  if (spree.short_of_half == 0)
    spree.threshold = std::min(spree.threshold, std::max(kLeastSpreeThreshold, spree.excess()));
  const bool alarm = spree.is_unusual() && !was_unusual;
  describe(spree, event, path, changes, alarm);
  return alarm ? Outcome::alarm : Outcome::counted;
}

// A program that does more of the expected than of the unexpected is going about its business.
void Sentinel::note_expected(Role role) {
  ++expected_uses_;
  const auto spree = std::ranges::find(sprees_, role, &Spree::role);
  if (spree != sprees_.end() && ++spree->expected_uses > spree->files)
    end_spree(static_cast<size_t>(spree - sprees_.begin()));
}

Sentinel::Spree& Sentinel::spree_of(Role role, WallTime time) {
  for (size_t i = sprees_.size(); i-- > 0;) {
    if (std::chrono::abs(time - sprees_[i].last) > kSpreePause) end_spree(i);
  }
  if (const auto spree = std::ranges::find(sprees_, role, &Spree::role); spree != sprees_.end()) {
    spree->last = time;
    return *spree;
  }
  if (sprees_.size() == kMostSprees)
    end_spree(static_cast<size_t>(std::ranges::min_element(sprees_, {}, &Spree::files) - sprees_.begin()));
  const uint64_t* widest = widest_.find(role);
  sprees_.push_back({role, time, 0, 0, widest != nullptr ? kReachPerWidest * *widest : 0,
                     threshold().value_or(0), files_.size() / 2});
  return sprees_.back();
}

// Only now does it become part of the past, so that a spree cannot make itself look usual.
void Sentinel::end_spree(size_t index) {
  const Spree spree = sprees_[index];
  sprees_.erase(sprees_.begin() + static_cast<ptrdiff_t>(index));
  uint64_t& widest = widest_.touch(spree.role);
  widest = std::max(widest, spree.files);
  if (spree.excess() < kLeastExcessKept) return;
  excesses_.push_back(spree.is_unusual() ? spree.threshold : spree.excess());
  if (excesses_.size() > kExcessesKept) excesses_.pop_front();
}

std::optional<uint64_t> Sentinel::threshold() const {
  if (expected_uses_ < kExpectedUsesToCalibrate) return std::nullopt;
  std::vector<uint64_t> past(excesses_.begin(), excesses_.end());
  for (const Spree& spree : sprees_) {
    if (spree.threshold == 0) past.push_back(spree.excess());  // Of the time of learning.
  }
  if (past.empty()) return kLeastSpreeThreshold;
  const auto high = past.begin() + static_cast<ptrdiff_t>(past.size() / 20);
  std::ranges::nth_element(past, high, std::greater());
  return std::clamp(2 * *high, kLeastSpreeThreshold, kMostSpreeThreshold);
}

void Sentinel::describe(const Spree& spree, const Event& event, const std::string& path, bool changes,
                        bool alarm) {
  const uint64_t excess = spree.threshold != 0 ? spree.excess() : 0;
  const bool same = block_.changes == changes && block_.uid == event.uid && block_.exe == event.exe;
  const bool stands_out = std::tuple(spree.is_unusual(), excess, spree.files) >
                          std::tuple(block_.unusual, block_.excess, block_.spree_files);
  block_.excess = std::max(block_.excess, excess);
  if (!stands_out && !same && !alarm) return;
  if (!same) {
    block_.exe = event.exe;
    block_.uid = event.uid;
    block_.changes = changes;
    block_.files.clear();
  }
  block_.pid = event.pid;
  block_.unusual = block_.unusual || spree.is_unusual();
  block_.spree_files = spree.files;
  block_.threshold = spree.threshold;
  if (block_.files.size() < kFilesNamed) block_.files.push_back(path);
}

void Sentinel::save(Encoder& out) const {
  for (const uint64_t number : {uses_, expected_uses_, block_.uses, block_.unexpected, block_.excess})
    out.number(number);
  first_uses_.save(out, [&](uint64_t first_use) { out.number(first_use); });
  files_.save(out, [&](const Birth& birth) {
    out.number(birth.at);
    if (birth.at != 0) out.word64(static_cast<uint64_t>(birth.creator));
  });
  widest_.save(out, [&](uint64_t widest) { out.number(widest); });
  out.number(sprees_.size());
  for (const Spree& spree : sprees_) {
    out.word64(static_cast<uint64_t>(spree.role));
    out.number(static_cast<uint64_t>(std::max<int64_t>(0, spree.last.time_since_epoch().count())));
    for (const uint64_t number :
         {spree.files, spree.expected_uses, spree.reach, spree.threshold, spree.short_of_half})
      out.number(number);
  }
  out.number(excesses_.size());
  for (const uint64_t excess : excesses_) out.number(excess);
}

void Sentinel::load(Decoder& in) {
  for (uint64_t* number : {&uses_, &expected_uses_, &block_.uses, &block_.unexpected, &block_.excess})
    *number = in.number();
  first_uses_.load(in, [&](uint64_t& first_use) { first_use = in.number(); });
  files_.load(in, [&](Birth& birth) {
    birth.at = in.number();
    if (birth.at != 0) birth.creator = ProgramId{in.word64()};
  });
  widest_.load(in, [&](uint64_t& widest) { widest = in.number(); });
  sprees_.resize(in.number_up_to(kMostSprees));
  for (Spree& spree : sprees_) {
    spree.role = Role{in.word64()};
    spree.last = WallTime(std::chrono::nanoseconds(in.number_up_to(INT64_MAX)));
    for (uint64_t* number :
         {&spree.files, &spree.expected_uses, &spree.reach, &spree.threshold, &spree.short_of_half})
      *number = in.number();
  }
  excesses_.resize(in.number_up_to(kExcessesKept));
  for (uint64_t& excess : excesses_) excess = in.number();
}

std::string describe_spree(const Sentinel::Block& block) {
  return fmt::format("{} (pid {}, uid {}) {} {} file{} that it had not {} before",
                     block.exe.empty() ? "an unknown program" : block.exe, static_cast<uint32_t>(block.pid),
                     static_cast<uint32_t>(block.uid), block.changes ? "changed or removed" : "read",
                     block.spree_files, block.spree_files == 1 ? "" : "s",
                     block.changes ? "changed" : "read");
}

}  // namespace augurfs
