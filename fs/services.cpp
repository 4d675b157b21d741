#include "fs/services.h"

#include <fmt/core.h>

#include "base/log.h"
#include "base/path.h"

namespace augurfs {
namespace {

// A glob may be written as a full path, through the mount or through the source.
std::vector<std::string> globs_of(const MountOptions& options) {
  std::vector<std::string> globs = options.exclusions;
  for (std::string& glob : globs) {
    auto inside = relative_to(options.mountpoint, glob);
    if (!inside) inside = relative_to(options.source, glob);
    if (inside) glob = "/" + std::string(*inside);
  }
  return globs;
}

// A copy that is kept for days needs a source whose attributes show every change.
Bytes hot_size_for(const MountOptions& options, const Source& source, const StateFolder& state) {
  if (!source.vouches) return {};
  return options.hot_size ? *options.hot_size : HotKeeper::default_size(state.fd());
}

}  // namespace

Services::Services(const MountOptions& mount_options, const Source& served, const StateFolder& folder,
                   Ledger& ledger)
    : options(mount_options),
      source(served),
      state(folder),
      exclusions(globs_of(options)),
      hot_size(hot_size_for(options, source, state)),
      hot(source.root.st_dev, hot_size.count > 0),
      attribute_trees(state.fd()),
      hot_keeper(state.fd(), source.fd->get(), hot_size, exclusions, hot,
                 [this] { return uses_and_promises(); }),
      sweeper(source.fd->get(), hot),
      cache(options.cache_size ? *options.cache_size : default_cache_size(), source.shelf_life()),
      clock(source.stamps(), source.shared ? std::optional(source.root.st_dev) : std::nullopt),
      fetcher(source.fd->get(), cache, hot, sweeper, clock, source.vouches),
      scheduler(fetcher, cache),
      filesystem(source, {cache, scheduler, hot, sweeper, hot_keeper, attribute_trees, exclusions, clock},
                 {.state = state.fd(),
                  .ledger = ledger,
                  .speculates = options.predictor != "none",
                  // Other machines must see a lock file.
                  .born_hot = source.shared || hot_size.count == 0 ? BornHot::never : options.born_hot,
                  .compress_after = options.compress_after,
                  .record = [this](const Event& event) { learner->record(event); },
                  .uses = [this] { return learner->uses(); }}) {}

Services::~Services() {
  filesystem.cold_keeper.stop();
  filesystem.births.stop();
  hot_keeper.stop();
  for (const Status& saved :
       {filesystem.times.flush(), filesystem.cold.census.save(), clock.save(state.fd())}) {
    if (!saved) log_warning(saved.error().text());
  }
  hot_keeper.close();
}

Status Services::recover() {
  std::call_once(recovery_, [&] {
    const auto swapped = filesystem.cold.swap.recover();
    const auto born = filesystem.nursery.recover();
    if (const size_t count = swapped.value_or(0) + born.value_or(0))
      log_info(fmt::format("recovered {} files after a crash", count));
    if (!swapped || !born) recovered_ = Failure(born ? swapped.error() : born.error());
  });
  return recovered_;
}

std::vector<Usage> Services::uses_and_promises() {
  std::vector<Usage> uses = learner->uses();
  if (!filesystem.speculates) return uses;
  absl::flat_hash_map<FileId, Usage> promised;
  for (Usage& use : attribute_trees.promising()) promised[file_id(use.path)] = std::move(use);
  placed_hot = promised.size();
  for (Usage& use : uses) {
    const auto promise = promised.extract(file_id(use.path));
    if (!promise) continue;
    use.heat = std::max(use.heat, promise.mapped().heat);
    use.read = use.read || promise.mapped().read;
  }
  for (auto& [file, use] : promised) uses.push_back(std::move(use));
  return uses;
}

Status Services::check_versions(const StateFolder& state) {
  for (const auto check_version :
       {RegionFile::check_version, AttributeTrees::check_version, ShownTimes::check_version,
        Nursery::check_version, Census::check_version, SourceClock::check_version, SwapNote::check_versions})
    TRY(explain(check_version(state.fd()), "cannot use the state folder " + state.path()));
  return {};
}

Result<std::unique_ptr<Services>> Services::make(const MountOptions& options, const Source& source,
                                                 const StateFolder& state, Ledger& ledger) {
  auto services = std::make_unique<Services>(options, source, state, ledger);
  services->clock.load(state.fd());
  services->clock.note(source.root);
  services->filesystem.times.load();
  services->filesystem.cold.census.load();
  Learner::Options learning{{options.predictor, {.alpha = options.alpha}}, options.history_size};
  learning.listener = [&attribute_trees = services->attribute_trees](const Event& event) {
    attribute_trees.observe(event);
  };
  services->learner = TRY(
      explain(Learner::open(state.fd(), learning, services->exclusions, services->cache, services->scheduler),
              "cannot use the state folder " + state.path()));
  return services;
}

}  // namespace augurfs
