#include "fs/services.h"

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

}  // namespace

Services::Services(const MountOptions& mount_options, const Source& served, const StateFolder& folder)
    : options(mount_options),
      source(served),
      state(folder),
      exclusions(globs_of(options)),
      hot_size(options.hot_size ? *options.hot_size : Keeper::default_size(state.fd())),
      hot(source.root.st_dev, hot_size.count > 0),
      keeper(state.fd(), source.fd->get(), hot_size, exclusions, hot, [this] { return learner->uses(); }),
      sweeper(source.fd->get(), hot),
      cache(options.cache_size ? *options.cache_size : default_cache_size()),
      fetcher(source.fd->get(), cache, hot, sweeper),
      scheduler(fetcher, cache),
      filesystem(source, {cache, scheduler, hot, sweeper, keeper},
                 [this](Event event) { learner->record(std::move(event)); }) {}

Result<std::unique_ptr<Services>> Services::make(const MountOptions& options, const Source& source,
                                                 const StateFolder& state) {
  TRY(explain(RegionFile::check_version(state.fd()), "cannot use the state folder " + state.path()));
  auto services = std::make_unique<Services>(options, source, state);
  const Learner::Options learning{{options.predictor, {.alpha = options.alpha}}, options.history_size};
  services->learner = TRY(
      explain(Learner::open(state.fd(), learning, services->exclusions, services->cache, services->scheduler),
              "cannot use the state folder " + state.path()));
  return services;
}

}  // namespace augurfs
