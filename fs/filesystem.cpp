#include "fs/filesystem.h"

#include <sys/resource.h>
#include <unistd.h>

#include "base/heap.h"

namespace augurfs {
namespace {
constexpr int kMostWritingBack = 8;
constexpr uint64_t kForgottenBetweenTrims = 100'000;
}  // namespace

DescriptorBudget DescriptorBudget::of_process(const Source& source) {
  rlimit limit{1024, 1024};
  getrlimit(RLIMIT_NOFILE, &limit);
  const size_t all = limit.rlim_cur;
  // What workers, fetchers, callers and the state hold between them, when most of them are busy.
  const size_t working = std::min<size_t>(all / 4, 384);
  // Only a descriptor keeps a FUSE source from giving a directory another inode number.
  const size_t spare = std::min<size_t>(all / 8, source.over_fuse ? 65536 : 1024);
  return {spare, all - working - spare};
}

Filesystem::Filesystem(const Source& served, const Accelerators& accelerators, const Settings& settings)
    : Accelerators(accelerators),
      source(served),
      record(settings.record),
      uid(geteuid()),
      gid(getegid()),
      budget(DescriptorBudget::of_process(source)),
      speculates(settings.speculates),
      times(settings.state, source.root.st_dev),
      nursery(settings.state, source.fd->get(), faults),
      nodes(source.fd, source.root, budget.spare, settings.ledger),
      // On NFS a descriptor on a removed file leaves a .nfs file behind, which makes rmdir fail.
      tree(nodes, !source.shared,
           // A call that comes another way uses up its thread's retry, and leaves the name as it was.
           [this](const Node::Name& former) { leases.expire_soon(former.parent->id, former.name); }),
      open_files(budget.open_files, settings.ledger),
      leases(source, kernel, settings.ledger),
      births(*this, nursery, settings.born_hot),
      cold(*this, settings.state),
      compressor(*this, settings.uses),
      cold_keeper(*this, compressor, settings.compress_after) {}

uint64_t Filesystem::add_handle(const OpenFilePtr& file, std::optional<uint64_t> inherited) {
  nodes.add_open_file(file->node, file->fd);
  if (file->may_be_mapped_for_writing) {
    const Lock lock(file->node->mutex);
    ++file->node->mappable_handles;
  }
  return open_files.add(file, inherited);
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

std::vector<OpenFilePtr> Filesystem::handles_of(InodeKey key) const {
  const NodePtr node = nodes.find(key);
  if (!node || !nodes.open_file_of(node)) return {};
  std::vector<OpenFilePtr> handles = open_files.all();
  std::erase_if(handles, [&](const OpenFilePtr& handle) { return handle->node != node; });
  return handles;
}

bool Filesystem::drop_pages_unless_crowded(NodeId node, Range range) {
  const bool crowded = ++writing_back > kMostWritingBack;
  if (!crowded) kernel.drop_pages(node, range);
  --writing_back;
  return !crowded;
}

void Filesystem::stop_dropping_pages() {
  locks.stop();
  writing_back += kMostWritingBack;
  while (writing_back > kMostWritingBack) std::this_thread::sleep_for(1ms);
}

void Filesystem::drop_copies(InodeKey key) {
  times.forget(key);
  cache.drop(key);
  hot.discard(key);
  hot_keeper.note_activity();
}

void Filesystem::forget(NodeId node, uint64_t lookups) {
  if (!nodes.forget(node, lookups)) return;
  leases.forget(node);
  if (++forgotten % kForgottenBetweenTrims == 0) release_free_memory();
}

}  // namespace augurfs
