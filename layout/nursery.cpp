#include "layout/nursery.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>

#include "base/directory.h"
#include "base/extent.h"
#include "base/file_copy.h"
#include "base/filesystem_kind.h"
#include "base/inode_origin.h"
#include "base/log.h"
#include "layout/cold/names.h"

namespace augurfs {
namespace {

// With less, files are made in the source, where a full disk shows at once.
constexpr uint64_t kLeastFreeForBirths = 32 * kMiB;

// A rename or a link also fails between two mounts of one filesystem, and says so before all else.
bool on_one_mount(int directory, int other) {
  return renameat2(directory, ".", other, ".", RENAME_NOREPLACE) == 0 || errno != EXDEV;
}

bool has_room_for_births(int fd, size_t files) {
  struct statvfs disk{};
  return fstatvfs(fd, &disk) == 0 && (disk.f_flag & ST_RDONLY) == 0 &&
         disk.f_bavail * disk.f_frsize >= kLeastFreeForBirths + files * Nursery::kLargestFile &&
         (disk.f_files == 0 || disk.f_favail > Nursery::kMostCribs);
}

// A default ACL, a security label, or a flag such as those for encryption, quotas and ignoring case.
bool passes_something_on(int directory) {
  const auto xattrs = xattr_names(proc_path(directory));
  const auto inherited = [](const std::string& name) {
    return name == "system.posix_acl_default" || name.starts_with("security.") || name.starts_with("btrfs.");
  };
  if (!xattrs || std::ranges::any_of(*xattrs, inherited)) return true;
  const auto fd = reopen_quietly(directory);
  unsigned flags = 0;
  if (!fd || (ioctl(fd->get(), FS_IOC_GETFLAGS, &flags) != 0 && errno != ENOTTY)) return true;
  return (flags & ~static_cast<unsigned>(FS_INDEX_FL | FS_EXTENT_FL | FS_INLINE_DATA_FL | FS_TOPDIR_FL)) != 0;
}

// Nothing if it has no blocks, or its filesystem does not say.
std::optional<bool> has_been_written_out(int fd) {
  const std::optional<Extent> first = first_extent(fd);
  return first ? std::optional((first->flags & FIEMAP_EXTENT_DELALLOC) == 0) : std::nullopt;
}

}  // namespace

Nursery::Crib::~Crib() {
  const Lock lock(nursery_.mutex_);
  if (slot_ && !fd_) nursery_.free_slots_.push_back(*slot_);
  if (twin_ && !twin_used_ && nursery_.twins_.size() < kMostCribs / 4)
    nursery_.twins_.push_back(std::move(twin_));
}

Stat Nursery::Crib::renumbered(Stat st) const {
  st.st_dev = key_.device;
  st.st_ino = key_.inode;
  return st;
}

Result<Fd> Nursery::open_crib(int fd) {
  return with_owner_rights(fd, [&] { return reopen_quietly(fd); });
}

std::string Nursery::recovered_name(const std::string& name, const std::string& crib_name) {
  const std::string suffix = "augurfs-recovered-" + crib_name;
  return name.empty() ? suffix : name.substr(0, NAME_MAX - 1 - suffix.size()) + "." + suffix;
}

Status Nursery::open() {
  if (filesystem_kind(source_) != FilesystemKind::local || filesystem_kind(state_) != FilesystemKind::local)
    return fail(EOPNOTSUPP, "the source and the state folder must be on ext4, XFS, btrfs, F2FS or tmpfs");
  if (mkdirat(state_, kFolder, 0700) != 0 && errno != EEXIST) return fail_errno();
  if (!folder_) folder_ = TRY(open_at(state_, kFolder, O_RDONLY | O_DIRECTORY | O_NOFOLLOW));
  if (!TRY(list_names(folder_.get())).empty())
    return fail(EBUSY, "some that were born earlier are still to be moved");
  if (passes_something_on(folder_.get()))
    return fail(EOPNOTSUPP, "files in the state folder inherit labels or flags");
  // It has been inherited from the source, if at all.
  TRY(check(fchmod(folder_.get(), 0700)));
  needs_twins_ = TRY(stat_of(folder_.get())).st_dev != TRY(stat_of(source_)).st_dev ||
                 !on_one_mount(folder_.get(), source_);

  const Lock lock(mutex_);
  serial_ = static_cast<uint64_t>(wall_now().time_since_epoch().count());
  for (size_t slot = kMostCribs; slot-- > 0;) free_slots_.push_back(slot);
  return {};
}

bool Nursery::can_stand_in_for(int directory, const Stat& st) {
  if (!on_one_mount(source_, directory)) return false;
  const std::pair asked(InodeKey::of(st), FileVersion::of(st));
  {
    const Lock lock(mutex_);
    if (asked == approved_) return true;
  }
  const bool settled = asked.second.settled();
  if (faccessat(AT_FDCWD, proc_path(directory).c_str(), W_OK | X_OK, AT_EACCESS) != 0 ||
      passes_something_on(directory))
    return false;
  const Lock lock(mutex_);
  if (settled) approved_ = asked;
  return true;
}

Result<std::shared_ptr<Nursery::Crib>> Nursery::reserve(const std::string& path, int directory) {
  std::shared_ptr<Crib> crib;
  size_t slot = 0;
  size_t taken = 0;
  {
    const Lock lock(mutex_);
    if (free_slots_.empty()) return fail(EAGAIN);
    TRY(register_.open());
    slot = free_slots_.back();
    crib = std::make_shared<Crib>(*this, slot, fmt::format("{}-{:x}", slot, ++serial_));
    free_slots_.pop_back();
    taken = kMostCribs - free_slots_.size();
    if (!twins_.empty()) {
      crib->twin_ = std::move(twins_.back());
      twins_.pop_back();
    }
  }
  if (!has_room_for_births(source_, taken) || (needs_twins_ && !has_room_for_births(state_, taken)))
    return fail(ENOSPC);
  // An ext4 that an error has turned read-only need not say so to statvfs, but refuses even an empty write.
  if (crib->twin_) TRY(check(pwrite(crib->twin_.get(), "", 0, 0)));
  if (needs_twins_ && !crib->twin_) crib->twin_ = TRY(open_at(source_, ".", O_TMPFILE | O_RDWR, 0600));
  if (needs_twins_) crib->key_ = InodeKey::of(TRY(stat_of(crib->twin_.get())));

  const BirthRegister::Record record{path, crib->key_.inode, InodeOrigin::of(directory).identity()};
  TRY(register_.write(slot, crib->name_, record));
  TRY(faults_.at("birth.registered"));
  return crib;
}

Result<Fd> Nursery::create(Crib& crib, int flags, mode_t mode) {
  Fd fd = TRY(open_at(folder_.get(), crib.name_, flags | O_CREAT | O_EXCL, mode));
  const auto finish = [&]() -> Status {
    if (!crib.twin_) crib.key_ = InodeKey::of(TRY(stat_of(fd.get())));
    TRY(faults_.at("birth.created"));
    crib.fd_ = std::make_shared<const Fd>(TRY(open_at(folder_.get(), crib.name_, O_PATH)));
    return {};
  };
  const Status status = finish();
  if (status) return fd;
  unlinkat(folder_.get(), crib.name_.c_str(), 0);
  return Failure(status.error());
}

void Nursery::vacate(Crib& crib) {
  const Lock lock(mutex_);
  if (const auto slot = std::exchange(crib.slot_, std::nullopt)) free_slots_.push_back(*slot);
}

Status Nursery::remove(Crib& crib) {
  TRY(faults_.at("birth.dying"));
  if (unlinkat(folder_.get(), crib.name_.c_str(), 0) != 0 && errno != ENOENT) return fail_errno();
  unsynced_departures_ = true;
  vacate(crib);
  return {};
}

Status Nursery::fill_twin(Crib& crib) const {
  crib.twin_used_ = true;
  const int fd = crib.fd_->get();
  const FileAttributes attributes = TRY(FileAttributes::of(fd));
  const Fd from = TRY(open_crib(fd));
  // Pages that could not be written out may have been dropped since. The handles that would have been told so
  // are about to be replaced.
  if (sync_file_range(from.get(), 0, 0, SYNC_FILE_RANGE_WAIT_BEFORE) != 0) crib.spoiled_ = true;
  TRY(copy_contents(from.get(), crib.twin_.get()));
  TRY(attributes.give_to(crib.twin_.get()));
  return faults_.at("birth.copied");
}

Status Nursery::give_name(const Crib& crib, int directory, const std::string& name) const {
  if (TRY(has_cold_file(directory, name))) return fail(EEXIST);
  // The directory may have been made read-only since.
  return with_owner_rights(directory, [&] {
    return crib.twin_ ? link_descriptor(crib.twin_.get(), directory, name)
                      : check(renameat2(folder_.get(), crib.name_.c_str(), directory, name.c_str(),
                                        RENAME_NOREPLACE));
  });
}

// sync(1) does not reach the daemon, and may have promised that the file is on the disk. Its copy must then
// be, before it is removed.
bool Nursery::may_have_been_synced(const Crib& crib) {
  const auto file = open_crib(crib.fd_->get());
  if (!file) return true;
  if (has_been_written_out(file->get()).value_or(false)) return true;
  // It may have been empty then, or have been written again since. Only its record can tell.
  const Lock lock(mutex_);
  return !register_.is_open() || has_been_written_out(register_.fd()).value_or(false);
}

// Returns the directory that the file is then in.
Result<int> Nursery::place(Crib& crib, int directory, const std::string& name) {
  if (crib.twin_) TRY(fill_twin(crib));
  if (crib.twin_ && may_have_been_synced(crib)) TRY(check(fsync(crib.twin_.get())));
  Status named = directory < 0 ? fail(ENOENT) : give_name(crib, directory, name);
  if (named) return directory;
  const bool is_gone = named.error().code == ENOENT;
  if (!is_gone && named.error().code != EEXIST) return Failure(named.error());
  // Its directory may have been what kept others from it.
  if (is_gone) TRY(check(chmod(proc_path(crib.twin_ ? crib.twin_.get() : crib.fd_->get()).c_str(), 0600)));
  const std::string other = recovered_name(is_gone ? "" : name, crib.name_);
  TRY(give_name(crib, is_gone ? source_ : directory, other));
  log_warning(fmt::format("the place of the new file {} was changed beneath the mount; it is kept as {}",
                          name, other));
  return is_gone ? source_ : directory;
}

Status Nursery::move_out(Crib& crib, int directory, const std::string& name) {
  TRY(faults_.at("birth.moving"));
  const Result<int> placed = place(crib, directory, name);
  if (!placed) {
    // Half a copy would keep a full disk full.
    if (const auto twin = stat_of(crib.twin_.get()); twin && twin->st_nlink == 0)
      std::ignore = ftruncate(crib.twin_.get(), 0);
    return Failure(placed.error());
  }
  std::ignore = faults_.at("birth.moved");
  if (!crib.twin_) {
    vacate(crib);
    return {};
  }
  Departure departure{crib.name_, std::exchange(crib.slot_, std::nullopt), {}};
  if (may_have_been_synced(crib)) {
    // A sync may have come since the twin was filled.
    if (fsync(crib.twin_.get()) != 0) crib.spoiled_ = true;
    departure.directory = duplicate(*placed).value_or(Fd());
    if (!departure.directory) std::ignore = sync_directory(*placed);
  }
  if (finish(departure)) return {};
  const Lock lock(syncing_);
  unfinished_.push_back(std::move(departure));
  return {};
}

Status Nursery::finish(const Departure& departure) {
  TRY(faults_.at("birth.leaving"));
  if (departure.directory) TRY(sync_directory(departure.directory.get()));
  if (unlinkat(folder_.get(), departure.name.c_str(), 0) != 0 && errno != ENOENT) return fail_errno();
  unsynced_departures_ = true;
  const Lock lock(mutex_);
  if (departure.slot) free_slots_.push_back(*departure.slot);
  return {};
}

void Nursery::retry_departures() {
  std::erase_if(unfinished_, [&](const Departure& departure) { return finish(departure).has_value(); });
}

void Nursery::sync_departures(bool for_directory) {
  if (!for_directory && !needs_twins_) return;
  const Lock lock(syncing_);
  retry_departures();
  // The source's own sync is not to fail for the state's disk.
  if (unsynced_departures_.exchange(false)) fsync(folder_.get());
}

void Nursery::tidy() {
  {
    const Lock syncing(syncing_);
    retry_departures();
  }
  const Lock lock(mutex_);
  if (!register_.is_open() || free_slots_.size() < kMostCribs) return;
  register_.close();
  register_.remove_file();
}

void Nursery::close() {
  sync_departures(true);
  tidy();
  if (folder_) unlinkat(state_, kFolder, AT_REMOVEDIR);
}

}  // namespace augurfs
