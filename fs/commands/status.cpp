#include <unistd.h>

#include "fs/commands/commands.h"

namespace augurfs::commands {

Json hot_contents(const Services& services) {
  const HotRegion::Counts hot = services.hot.counts();
  return {{"files", hot.files},
          {"directories", hot.directories},
          {"groups", hot.groups},
          {"bytes", hot.bytes},
          {"limit_bytes", services.hot_size.count},
          {"written_bytes", services.hot.written_bytes()}};
}

Json status(Services& services) {
  const FileCache::Counts cache = services.cache.counts();
  Json warnings = Json::array();
  if (const auto shortfall = lock_shortfall(services.cache.limit())) {
    warnings.push_back(*shortfall);
  } else if (cache.memory.lock_refused) {
    warnings.push_back("part of the cache could not be locked, and may be swapped out");
  }
  if (const std::string trouble = services.hot_keeper.trouble(); !trouble.empty())
    warnings.push_back(trouble);
  const pid_t supervisor = services.succession.supervisor;
  const bool supervised = supervisor != 0 && supervisor == getppid();
  if (supervisor != 0 && !supervised)
    warnings.push_back("the supervisor has gone, so nothing restarts the daemon; unmount and mount again");

  Json hot = hot_contents(services);
  hot["hits"] = services.filesystem.hot_hits.load();
  hot["directory_hits"] = services.filesystem.hot_directory_hits.load();

  const Filesystem& fs = services.filesystem;
  const Births::Counts births = fs.births.counts();
  hot["born"] = births.born;
  hot["died_unwritten"] = births.died_unwritten;
  hot["newborn"] = births.living;
  const Census::Totals cold = fs.cold.census.totals();
  const Locks::Counts locks = fs.locks.counts();
  Json report{
      {"pid", getpid()},
      {"supervisor",
       {{"pid", supervised ? Json(supervisor) : Json()},
        {"restarts", services.succession.restarts},
        {"cautious", services.succession.cautious}}},
      {"source", services.options.source},
      {"mountpoint", services.options.mountpoint},
      {"state", services.state.path()},
      {"shared", services.source.shared},
      {"uptime_seconds", std::chrono::floor<std::chrono::seconds>(Clock::now() - services.started).count()},
      {"opens", services.filesystem.opens.load()},
      {"inodes", services.filesystem.nodes.size()},
      {"watches", services.filesystem.leases.size()},
      {"prefetch",
       {{"issued", cache.issued},
        {"used", cache.used},
        {"wasted", cache.wasted},
        {"pending", services.scheduler.backlog()},
        {"paused", services.scheduler.paused()}}},
      {"locks", {{"files", locks.files}, {"waiting", locks.waiting}}},
      {"cache",
       {{"files", cache.files},
        {"bytes", cache.memory.bytes},
        {"locked_bytes", cache.memory.locked_bytes},
        {"pinned_bytes", cache.pinned_bytes},
        {"limit_bytes", services.cache.limit().count},
        {"served_bytes", cache.served_bytes}}},
      {"hot", hot},
      {"cold",
       {{"files", cold.files}, {"saved_bytes", cold.saved_bytes}, {"examined", fs.compressor.examined()}}},
      {"able",
       {{"fetched_whole", fs.fetched_whole.load()},
        {"kept_out", fs.kept_out.load()},
        {"placed_hot", services.placed_hot.load()}}},
      {"warnings", warnings},
  };
  add_history_status(services, report);
  // Only now has the learner caught up.
  report["able"]["files_learned"] = services.attribute_trees.samples();
  return report;
}

}  // namespace augurfs::commands
