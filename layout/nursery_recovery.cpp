// The part of Nursery that deals with the files that a killed daemon has left in it.

#include <fcntl.h>
#include <unistd.h>

#include "base/directory.h"
#include "base/file_copy.h"
#include "base/inode_origin.h"
#include "base/path.h"
#include "layout/nursery.h"

namespace augurfs {

bool Nursery::holds_files(int state) {
  const auto folder = open_at(state, kFolder, O_PATH | O_DIRECTORY | O_NOFOLLOW);
  if (!folder) return !leads_nowhere(folder.error());
  const auto names = list_names(folder->get());
  return !names || !names->empty();
}

// Whether the entry is the file itself, which a daemon or a recovery moved just before it was interrupted. If
// so, that is made durable.
Result<bool> Nursery::has_arrived(const Crib& crib, uint64_t twin, int directory,
                                  const std::string& name) const {
  const auto there = open_at(directory, name, O_PATH | O_NOFOLLOW);
  if (!there) return there.error().code == ENOENT ? Result<bool>(false) : Failure(there.error());
  const Stat theirs = TRY(stat_of(there->get()));
  const Stat ours = TRY(stat_of(crib.fd_->get()));
  if (!S_ISREG(theirs.st_mode)) return false;
  // The twin is older than the file. Whatever has taken over its number is not.
  const InodeOrigin origin = InodeOrigin::of(there->get());
  const bool is_twin =
      origin.inode == twin && origin.made && origin.made <= InodeOrigin::of(crib.fd_->get()).made;
  if (!is_twin && FileVersion::of(theirs).mtime != FileVersion::of(ours).mtime) return false;
  const Fd copy = TRY(open_crib(there->get()));
  if (!is_twin && !TRY(same_contents(copy.get(), TRY(open_crib(crib.fd_->get())).get()))) return false;
  TRY(check(fsync(copy.get())));
  TRY(sync_directory(directory));
  return true;
}

Status Nursery::recover(const std::string& crib_name) {
  Crib crib(*this, 0, crib_name);
  crib.slot_.reset();
  crib.fd_ = std::make_shared<const Fd>(TRY(open_at(folder_.get(), crib_name, O_PATH | O_NOFOLLOW)));
  const Stat st = TRY(stat_of(crib.fd_->get()));
  // Only a power cut, or damage, parts a file from its record.
  const auto record = register_.read(crib_name);
  if (!record && !leads_nowhere(record.error()) && record.error().code != EBADMSG &&
      record.error().code != EFBIG)
    return Failure(record.error());
  if (!record && st.st_size == 0) return remove(crib);

  const std::string name(record ? base_name(record->path) : crib_name);
  auto directory = record ? open_beneath(source_, std::string(parent_of(record->path)), O_PATH | O_DIRECTORY)
                          : fail(ENOENT);
  if (!directory && !leads_nowhere(directory.error())) return Failure(directory.error());
  const bool is_its_own = directory && (record->directory == 0 ||
                                        record->directory == InodeOrigin::of(directory->get()).identity());
  const int into = is_its_own ? directory->get() : -1;

  const uint64_t twin = record ? record->twin : 0;
  if (TRY(has_arrived(crib, twin, source_, recovered_name("", crib_name))) ||
      (is_its_own && (TRY(has_arrived(crib, twin, into, name)) ||
                      TRY(has_arrived(crib, twin, into, recovered_name(name, crib_name))))))
    return remove(crib);

  Status moved = move_out(crib, into, name);
  if (!moved && moved.error().code == EXDEV) {
    crib.twin_ = TRY(open_at(into < 0 ? source_ : into, ".", O_TMPFILE | O_RDWR, 0600));
    crib.twin_used_ = true;
    const InodeKey key = InodeKey::of(TRY(stat_of(crib.twin_.get())));
    moved = move_out(crib, into, name);
    const Lock lock(mutex_);
    if (moved) former_keys_[key] = {key.device, twin};
  }
  return moved;
}

std::optional<InodeKey> Nursery::former_key_of(InodeKey key) {
  const Lock lock(mutex_);
  const auto found = former_keys_.find(key);
  return found == former_keys_.end() ? std::nullopt : std::optional(found->second);
}

Result<size_t> Nursery::recover() {
  auto folder = open_at(state_, kFolder, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
  stranded_ = folder || !leads_nowhere(folder.error());
  if (!folder) return folder.error().code == ENOENT ? Result<size_t>(0) : Failure(folder.error());
  if (!folder_) folder_ = std::move(*folder);
  const std::vector<std::string> names = TRY(list_names(folder_.get()));
  Status all;
  for (const std::string& name : names) {
    if (const Status status = recover(name); !status) all = status;
  }
  sync_departures(true);
  const bool any_left = holds_files(state_);
  if (!any_left) register_.remove_file();
  stranded_ = any_left;
  TRY(explain(all, "cannot move the files that were born hot to the source",
              "make room there, and run augurfs check --repair"));
  return names.size();
}

}  // namespace augurfs
