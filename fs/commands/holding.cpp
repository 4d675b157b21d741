// Commands that change where files are held.

#include "cache/warming.h"
#include "fs/commands/commands.h"

namespace augurfs::commands {
namespace {

Result<Json> warm(Services& services, const std::string& path, bool pin) {
  if (services.source.hides(path)) return fail(ENOENT);
  TRY(services.filesystem.births.settle_all());
  if (services.exclusions.covers(path))
    return fail(EPERM, "it is excluded, and excluded files are never copied");
  const TreeWalk walk{services.source.fd->get(), [&](const std::string& each) {
                        return services.source.hides(each) || services.exclusions.covers(each);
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
                        [&](const std::string& each) { return services.source.hides(each); }};
    TRY(for_each_file(walk, path, [&](const std::string& /*file*/, const Stored& stored) {
      files += services.cache.drop(InodeKey::of(stored.st)) ? 1U : 0U;
      drop_from_kernel(InodeKey::of(stored.st));
      return Status();
    }));
  }
  return Json{{"files", files}};
}

Result<Json> repack(Services& services) {
  const Packer::Outcome outcome = TRY(services.hot_keeper.repack());
  Json report = hot_contents(services);
  report["written_files"] = outcome.written_files;
  report["written_bytes"] = outcome.written_bytes;
  return report;
}

}  // namespace

Reply run_holding_command(Call& call) {
  if (call.command == "warm") return warm(call.services, call.path, call.request.value("pin", false));
  if (call.command == "evict") return evict(call.services, call.path);
  if (call.command == "repack") return repack(call.services);
  return std::nullopt;
}

}  // namespace augurfs::commands
