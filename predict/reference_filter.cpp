#include "predict/reference_filter.h"

#include "base/path.h"

namespace augurfs {
namespace {

constexpr auto kPause = 2s;
// In a burst that never pauses, a path counts again after this long.
constexpr auto kRepeatAfter = 2min;
constexpr size_t kLongestBurst = 32768;

bool makes_redundant(const Event& event, const std::string& looked_up) {
  return relative_to(looked_up, event.path) ||
         (has_second_path(event.op) && relative_to(looked_up, event.target));
}

}  // namespace

ReferenceFilter::Output ReferenceFilter::observe(ProcessId process, const Event& event) {
  Output output;
  if (event.op == Op::close || event.op == Op::read) return output;

  Burst& burst = bursts_.touch(process);
  output.burst_began = burst.number == 0 || event.time - burst.last_event > kPause;
  if (output.burst_began) burst = {++bursts_begun_, event.time, {}, 0, {}};
  output.burst_start = burst.start;
  burst.last_event = event.time;

  std::string looked_up = std::exchange(burst.looked_up, {});
  if (!looked_up.empty() && !makes_redundant(event, looked_up))
    emit(burst, std::move(looked_up), Need::name, output);

  if (event.op == Op::lookup || event.op == Op::missing) {
    burst.looked_up = event.path;
  } else if (event.op == Op::list) {
    emit(burst, event.path, Need::listing, output);
  } else if (event.op == Op::open) {
    const bool reads = event.access != Access::write && (event.flags & OpenFlag::kTruncate) == 0;
    emit(burst, event.path, reads ? Need::data : Need::name, output);
  }
  return output;
}

void ReferenceFilter::emit(Burst& burst, std::string path, Need need, Output& output) {
  if (burst.references >= kLongestBurst) return;
  const FileId file = file_id(path, need);
  const auto key = [&](Need of) {
    return UseId{static_cast<uint64_t>(with_need(file, of)) + 4 * burst.number};
  };
  const auto used = [&](Need of) {
    const WallTime* first = first_uses_.find(key(of));
    return first != nullptr && burst.last_event - *first < kRepeatAfter;
  };
  if (used(need) || (need == Need::name && (used(Need::data) || used(Need::listing)))) return;

  first_uses_.touch(key(need)) = burst.last_event;
  ++burst.references;
  output.references.push_back({file, std::move(path)});
}

}  // namespace augurfs
