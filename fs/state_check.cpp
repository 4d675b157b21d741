#include "fs/state_check.h"

#include <fcntl.h>
#include <unistd.h>

#include "base/directory.h"
#include "base/format.h"
#include "cache/source_clock.h"
#include "fs/services.h"

namespace augurfs {
namespace {

Status verify_region_once(int state) {
  RegionFile file(TRY(open_at(state, RegionFile::kName, O_RDONLY | O_NOFOLLOW)),
                  RegionFile::present_size(state));
  const auto index = file.load_index();
  if (!index) return index.error().code == ENODATA ? Status() : fail(EBADMSG);
  for (const HotGroup& group : index->groups) {
    for (const HotEntryPtr& entry : group) {
      for (const Piece& piece : entry->pieces) {
        file.read_ahead(piece);
        TRY(file.read(piece));
      }
    }
  }
  return {};
}

// A live daemon erases copies before it rewrites the index.
Status verify_region(const Services& services) {
  Status status = verify_region_once(services.state.fd());
  for (int tries = 0; !status && status.error().code == EBADMSG && services.is_mounted() && tries < 3;
       ++tries) {
    std::this_thread::sleep_for(300ms);
    status = verify_region_once(services.state.fd());
  }
  return status;
}

Status verify_history(int state) {
  const HistorySummary summary = TRY(read_history(state, {}, [](const Event& /*event*/) { return true; }));
  if (summary.unreadable_bytes == 0) return {};
  return fail(EBADMSG,
              format_size(summary.unreadable_bytes) + " of it are torn or damaged, and are passed over");
}

Status verify_nothing_interrupted(const Services& services) {
  if (services.is_mounted() && services.filesystem.nursery.has_stranded())
    return fail(EINTR,
                "some new files could not be recovered after a crash; they show once the source takes them");
  if (services.is_mounted() ||
      (!Nursery::holds_files(services.state.fd()) && !SwapNote::any_left(services.state.fd())))
    return {};
  return fail(EINTR, "a crash has interrupted the moving of some files; the next mount finishes that");
}

}  // namespace

std::vector<StateProblem> check_state(Services& services, bool repair) {
  const int state = services.state.fd();
  // Just after mounting, a torn tail has not been cut off yet.
  if (services.is_mounted()) std::ignore = services.learner->flush_history();
  std::vector<StateProblem> problems;
  const auto examine = [&](const std::string& file, const Status& verdict,
                           const std::function<Status()>& mend) {
    if (verdict || verdict.error().code == ENOENT) return;
    const bool is_damage = verdict.error().code == EBADMSG && verdict.error().message.empty();
    problems.push_back({file, is_damage ? "it is damaged" : verdict.error().text(), repair && mend()});
  };

  examine("born", verify_nothing_interrupted(services), [&] { return services.recover(); });
  examine("history", verify_history(state), [&] {
    Erasure nothing({"", {}, WallTime::min()}, {});
    return services.learner->forget(nothing, false).map([](bool /*afresh*/) {});
  });
  examine(RegionFile::kName, verify_region(services),
          [&] { return services.hot_keeper.repack().map([](const Packer::Outcome& /*outcome*/) {}); });
  examine(ShownTimes::kFile, ShownTimes::verify(state), [&] { return services.filesystem.times.rewrite(); });
  for (const char* file :
       {"model", "habits", "hits", AttributeTrees::kFile, Census::kFile, SourceClock::kFile})
    examine(file, Format::verify(state, file), [&] { return check(unlinkat(state, file, 0)); });
  return problems;
}

}  // namespace augurfs
