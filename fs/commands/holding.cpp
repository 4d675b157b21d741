// Commands about where files are held.

#include <unistd.h>

#include "base/path.h"
#include "cache/by_hand.h"
#include "fs/commands/commands.h"
#include "fs/commands/rules.h"
#include "predict/temporaries.h"

namespace augurfs::commands {
namespace {

bool is_hidden(const Services& services, const std::string& path) {
  return services.source.hidden && relative_to(services.source.hidden->path, path);
}

Json hot_contents(const Services& services) {
  const HotRegion::Counts hot = services.hot.counts();
  return {{"files", hot.files},
          {"directories", hot.directories},
          {"groups", hot.groups},
          {"bytes", hot.bytes},
          {"limit_bytes", services.hot_size.count},
          {"written_bytes", services.hot.written_bytes()}};
}

std::string_view name_of(Need need) {
  if (need == Need::data) return "data";
  return need == Need::name ? "lookup" : "listing";
}

// What would be expected of the name if it were created as the request says. What that leaves out is taken
// from the latest file with a name like it.
Json rules_for(const Call& call) {
  std::ignore = call.services.learner->report();  // It catches up.
  able::Birth birth{call.path,
                    "",
                    Uid{call.request.value("uid", 0U)},
                    call.request.value("gid", 0U),
                    call.request.value("usual_mode", 0644U),
                    Access::write};
  if (const std::optional<able::Birth> like = call.services.foresight.birth_like(call.path)) {
    birth = *like;
    birth.path = call.path;
  }
  birth.exe = call.request.value("program", birth.exe);
  birth.mode = call.request.value("mode", birth.mode);

  Json rules = Json::object();
  const auto forest = call.services.foresight.fresh_forest();
  for (size_t i = 0; i < able::kProperties; ++i) {
    const able::Rule rule = forest->trees[i].rule_for(birth);
    if (rule.tally.count > 0) rules[std::string(name_of(static_cast<able::Property>(i)))] = describe(rule);
  }
  return {{"program", birth.exe},
          {"mode", value_of(birth, able::Attribute::mode)},
          {"born_hot", call.services.filesystem.births.would_bear(birth)},
          {"rules", rules}};
}

Json explain_path(const Call& call) {
  Services& services = call.services;
  const std::string& path = call.path;
  const Births::NewbornPtr newborn = services.filesystem.births.find(path);
  const auto stored = find_stored_beneath(services.source.fd->get(), path);
  const auto st = newborn ? stat_of(newborn->form->crib->fd()->get())
                          : stored.map([](const Stored& found) { return as_plain(found.st, found.cold); });
  const bool cold = stored && stored->cold;
  const bool exists = st && !is_hidden(services, path);
  const auto held = exists ? services.cache.holding(InodeKey::of(*st), FileVersion::of(*st)) : std::nullopt;
  const HotEntryPtr hot = exists ? services.hot.find(*st) : nullptr;
  const bool excluded = services.exclusions.covers(path);

  Json next = Json::array();
  for (const Model::Successor& successor :
       excluded ? std::vector<Model::Successor>() : services.learner->successors(path)) {
    next.push_back({{"path", join(services.options.mountpoint, successor.path)},
                    {"need", name_of(successor.need)},
                    {"probability", std::round(successor.probability * 1000.0) / 1000}});
  }
  return {
      {"path", join(services.options.mountpoint, path)},
      {"exists", exists},
      {"size", exists ? st->st_size : 0},
      {"cached", held.has_value()},
      {"cached_bytes", held ? held->bytes : 0},
      {"pinned", held && held->pinned},
      {"hot", newborn || (hot && (!hot->pieces.empty() || hot->listing || !hot->target.empty()))},
      {"newborn", newborn != nullptr},
      {"hot_bytes", hot ? hot->stored_bytes() : 0},
      {"cold", cold},
      {"cold_bytes", cold ? stored->st.st_size : 0},
      {"excluded", excluded},
      {"temporary", looks_temporary(path)},
      {"next", next},
      {"if_created", excluded || exists ? Json() : rules_for(call)},
  };
}

Result<Json> warm(Services& services, const std::string& path, bool pin) {
  if (is_hidden(services, path)) return fail(ENOENT);
  TRY(services.filesystem.births.settle_all());
  if (services.exclusions.covers(path))
    return fail(EPERM, "it is excluded, and excluded files are never copied");
  const TreeWalk walk{services.source.fd->get(), [&](const std::string& each) {
                        return is_hidden(services, each) || services.exclusions.covers(each);
                      }};
  const Warmed warmed = TRY(warm_tree(walk, path, services.fetcher, services.cache, pin));
  services.learner->wake();
  return Json{{"files", warmed.files}, {"bytes", warmed.bytes}, {"skipped", warmed.skipped}};
}

Result<Json> evict(Services& services, const std::string& path) {
  services.learner->start_over();
  TRY(services.filesystem.births.settle_all());
  uint64_t files = 0;
  const auto drop_from_kernel = [&](InodeKey key) {
    if (const NodePtr node = services.filesystem.nodes.find(key))
      services.filesystem.kernel.drop_pages(node->id);
  };
  if (path.empty()) {
    // No need to walk the disk for everything.
    files = services.cache.drop_all();
    for (const InodeKey key : services.filesystem.nodes.regular_files()) drop_from_kernel(key);
  } else {
    const TreeWalk walk{services.source.fd->get(),
                        [&](const std::string& each) { return is_hidden(services, each); }};
    TRY(for_each_file(walk, path, [&](const std::string& /*file*/, const Stored& stored) {
      files += services.cache.drop(InodeKey::of(stored.st)) ? 1U : 0U;
      drop_from_kernel(InodeKey::of(stored.st));
      return Status();
    }));
  }
  return Json{{"files", files}};
}

Result<Json> repack(Services& services) {
  const Packer::Outcome outcome = TRY(services.keeper.repack());
  Json report = hot_contents(services);
  report["written_files"] = outcome.written_files;
  report["written_bytes"] = outcome.written_bytes;
  return report;
}

}  // namespace

Json status(Services& services) {
  const FileCache::Counts cache = services.cache.counts();
  Json warnings = Json::array();
  if (const auto shortfall = lock_shortfall(services.cache.limit())) {
    warnings.push_back(*shortfall);
  } else if (cache.memory.lock_refused) {
    warnings.push_back("part of the cache could not be locked, and may be swapped out");
  }
  if (const std::string trouble = services.keeper.trouble(); !trouble.empty()) warnings.push_back(trouble);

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
       {{"pid", getppid() != 0 && services.succession.supervisor == getppid() ? Json(getppid()) : Json()},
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
       {{"files_learned", services.foresight.samples()},
        {"fetched_whole", fs.fetched_whole.load()},
        {"kept_out", fs.kept_out.load()},
        {"placed_hot", services.placed_hot.load()}}},
      {"warnings", warnings},
  };
  add_history_status(services, report);
  return report;
}

Reply run_holding_command(Call& call) {
  if (call.command == "status") return status(call.services);
  if (call.command == "explain") return explain_path(call);
  if (call.command == "warm") return warm(call.services, call.path, call.request.value("pin", false));
  if (call.command == "evict") return evict(call.services, call.path);
  if (call.command == "repack") return repack(call.services);
  return std::nullopt;
}

}  // namespace augurfs::commands
