#include "fs/handlers/finding.h"

namespace augurfs::handlers {
namespace {

// A thread on its second try keeps what it finds, so that its open cannot be overtaken again.
Result<Place> find_for_second_try(Request& request, const Place& directory, const char* name) {
  const auto find = [&]() -> Result<Place> {
    while (true) {
      const Stored stored = TRY(find_stored(directory.fd->get(), name));
      auto fd =
          std::make_shared<const Fd>(TRY(open_at(directory.fd->get(), stored.name, O_PATH | O_NOFOLLOW)));
      const Stat st = TRY(stat_of(fd->get()));
      Place found = TRY(request.fs.tree.adopt(directory, name, stored));
      found.fd = std::move(fd);
      if (found.node->is(st)) return found;
      request.fs.forget(found.node->id, 1);
    }
  };
  auto found = find();
  request.fs.retries.looked_up(request.thread(), found ? std::optional(found->node->id) : std::nullopt,
                               found ? found->fd : nullptr);
  return found;
}

}  // namespace

Result<Place> find_name(Request& request, const Place& directory, const char* name) {
  Filesystem& fs = request.fs;
  if (const Births::NewbornPtr newborn = fs.births.find(directory.node->key, name)) {
    auto found = fs.tree.adopt_newborn(directory, name, newborn->form);
    if (found) fs.retries.looked_up(request.thread(), found->node->id, nullptr);
    return found;
  }
  if (fs.retries.in_progress(request.thread())) return find_for_second_try(request, directory, name);
  if (fs.hot.lacks(directory.st, name)) {
    ++fs.hot_directory_hits;
    return fail(ENOENT);
  }
  // Going to the disk now would pull its head out of the sweep that is bringing this very inode.
  if (fs.sweeper.busy() && directory.path) fs.sweeper.join(file_id(join(*directory.path, name)));
  return fs.tree.look_up(directory, name);
}

bool was_told(const Place& place) {
  const Lock lock(place.node->mutex);
  return place.node->told == FileVersion::of(place.st);
}

// What a scan looks up once is not worth a watch.
bool lease_if_asked_before(Filesystem& fs, const Place& directory, const char* name, const Place& found) {
  return was_told(found) && fs.leases.lease_entry(directory, name, found);
}

}  // namespace augurfs::handlers
