#include "fs/filesystem.h"

#include <sys/resource.h>
#include <unistd.h>

namespace augurfs {

DescriptorBudget DescriptorBudget::of_process() {
  rlimit limit{1024, 1024};
  getrlimit(RLIMIT_NOFILE, &limit);
  const size_t all = limit.rlim_cur;
  // What workers, fetchers, callers and the state hold between them, when most of them are busy.
  const size_t working = std::min<size_t>(all / 4, 384);
  const size_t spare = std::min<size_t>(all / 8, 1024);
  return {spare, all - working - spare};
}

Filesystem::Filesystem(const Source& served, const Accelerators& accelerators,
                       std::function<void(Event)> sink)
    : Accelerators(accelerators),
      source(served),
      record(std::move(sink)),
      uid(geteuid()),
      gid(getegid()),
      budget(DescriptorBudget::of_process()),
      nodes(source.fd, source.root, budget.spare),
      // On NFS a descriptor on a removed file leaves a .nfs file behind, which makes rmdir fail.
      tree(nodes, !source.shared),
      open_files(budget.open_files) {}

uint64_t Filesystem::add_handle(const OpenFilePtr& file) {
  nodes.add_open_file(file->node, file->fd);
  if (file->may_be_mapped_for_writing) {
    const Lock lock(file->node->mutex);
    ++file->node->mappable_handles;
  }
  return open_files.add(file);
}

Result<OpenFilePtr> Filesystem::remove_handle(uint64_t handle) {
  OpenFilePtr file = TRY(open_files.take(handle));
  nodes.remove_open_file(file->node, file->fd);
  if (file->uses_cached_listing) leases.end_listing(file->node->id);
  if (file->may_be_mapped_for_writing) {
    const Lock lock(file->node->mutex);
    --file->node->mappable_handles;
  }
  return file;
}

void Filesystem::drop_copies(InodeKey key) const {
  cache.drop(key);
  hot.discard(key);
  keeper.note_activity();
}

void Filesystem::forget(NodeId node, uint64_t lookups) {
  if (nodes.forget(node, lookups)) leases.forget(node);
}

}  // namespace augurfs
