#include "layout/cold/swap.h"

#include <fcntl.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <thread>

#include "base/extent.h"
#include "base/file_copy.h"
#include "base/filesystem_kind.h"
#include "base/log.h"
#include "base/path.h"
#include "base/sync.h"
#include "layout/cold/leftovers.h"
#include "layout/cold/whereabouts.h"

namespace augurfs {
namespace {

ColdLabel label_for(const Site& site, const Stat& plain) {
  return {site.name, static_cast<uint64_t>(plain.st_size), static_cast<uint64_t>(plain.st_blocks)};
}

Result<FileAttributes> attributes_without_marks(int fd) {
  FileAttributes attributes = TRY(FileAttributes::of(fd));
  std::erase_if(attributes.xattrs, [](const auto& each) { return is_mark(each.first); });
  return attributes;
}

Result<Fd> open_to_read(int fd) {
  return with_owner_rights(fd, [&] { return reopen_quietly(fd); });
}

Result<Fd> open_to_refill(int fd) {
  return with_owner_rights(fd, [&] { return reopen(fd, O_WRONLY); });
}

// ESTALE unless the name leads to that inode.
Result<Fd> open_same(int directory, const std::string& name, const Stat& expected) {
  Fd fd = TRY(open_at(directory, name, O_PATH | O_NOFOLLOW));
  if (InodeKey::of(TRY(stat_of(fd.get()))) != InodeKey::of(expected)) return fail(ESTALE);
  return fd;
}

// The same, and nothing has been copied into it. Our own steps move its change time.
Result<Fd> open_unwritten(int directory, const std::string& name, const Stat& expected) {
  Fd fd = TRY(open_same(directory, name, expected));
  const Stat now = TRY(stat_of(fd.get()));
  if (now.st_size != expected.st_size || FileVersion::of(now).mtime != FileVersion::of(expected).mtime)
    return fail(ESTALE);
  return fd;
}

// Nobody has tried to open it since take_sole_use().
Status check_sole_use(int fd) { return fcntl(fd, F_GETLEASE) == F_WRLCK ? Status() : fail(EBUSY); }

// ESTALE if it is open for writing, as far as can be told.
Status check_no_writer(int fd) {
  const Fd file = TRY(open_to_read(fd));
  TRY(check(fcntl(file.get(), F_SETSIG, SIGURG)));
  return fcntl(file.get(), F_SETLEASE, F_RDLCK) != 0 && errno == EAGAIN ? fail(ESTALE) : Status();
}

// A descriptor of the mount's own may be just about to be closed.
Status await_no_writer(int fd) {
  if (filesystem_kind(fd) != FilesystemKind::local) return {};
  for (const Clock::time_point end = Clock::now() + 300ms; Clock::now() < end;
       std::this_thread::sleep_for(5ms)) {
    if (Status status = check_no_writer(fd); status || status.error().code != ESTALE) return status;
  }
  return fail(EBUSY, "its cold file is being written beneath the mount; try again when that is done");
}

Status copy_cold(int from, int to, const ColdLabel& label) {
  const FileAttributes attributes = TRY(attributes_without_marks(from));
  TRY(copy_contents(TRY(open_to_read(from)).get(), to));
  TRY(attributes.give_to(to));
  mark_cold(to, label);
  return check(fsync(to));
}

Status inflate_cold(int from, int to, const ColdLabel& label, uint64_t length) {
  const FileAttributes attributes = TRY(attributes_without_marks(from));
  TRY(check(ftruncate(to, 0)));
  TRY(ColdReader(label).inflate(TRY(open_to_read(from)).get(), to, length));
  TRY(attributes.give_to(to));
  return check(fsync(to));
}

// Finding that out halfway would take the space from everyone else first.
Status check_room_to_thaw(int directory, const Stored& cold, Thawing how) {
  // Requests for the file and listings of its directory wait meanwhile.
  constexpr uint64_t kLargestUnasked = 256 * kMiB;
  struct statvfs disk{};
  if (!cold.cold || fstatvfs(directory, &disk) != 0 || disk.f_blocks == 0) return {};
  if (how.unasked && cold.cold->size > kLargestUnasked) return fail(EFBIG);
  const uint64_t needed =
      std::max(std::min(how.length, cold.cold->blocks * S_BLKSIZE), static_cast<uint64_t>(cold.st.st_size));
  const uint64_t reserve = how.unasked ? std::min(disk.f_blocks * disk.f_frsize / 10, 4096 * kMiB) : 0;
  return (geteuid() == 0 && !how.unasked ? disk.f_bfree : disk.f_bavail) * disk.f_frsize >= needed + reserve
             ? Status()
             : fail(ENOSPC);
}

// Whether the cold file beside the plain one is what the change had yet to remove.
bool is_superseded(const Site& site, const SwapNote::Left& left, const Stat& plain) {
  const std::string name = cold_name(site.name);
  const auto cold = stat_at(site.directory, name);
  const bool was_left = cold && left.kind == SwapNote::Kind::thawing && cold->st_ino == left.inode;
  if (!cold || (plain.st_ino != left.inode && !was_left)) return false;
  // Elsewhere a rename may move no time.
  if (left.kind == SwapNote::Kind::replacing && filesystem_kind(site.directory) != FilesystemKind::local)
    return true;
  // It was last touched before the plain file got its name, or its last change.
  if (plain.st_ino == left.inode && FileVersion::of(*cold).ctime <= FileVersion::of(plain).ctime) return true;
  // It is newer, or was inflated into another inode. Only the bytes can tell.
  return is_redundant(site.directory, name).value_or(false);
}

// What a freeze has moved aside is its own to empty, unless someone got to write to it or to replace it.
Result<bool> is_anothers_work(const Site& site, const SwapNote::Left& left, const Stat& aside) {
  if (left.kind != SwapNote::Kind::freezing || aside.st_size == 0) return false;
  const auto cold = stat_at(site.directory, cold_name(site.name));
  if (!cold && cold.error().code != ENOENT) return Failure(cold.error());
  const bool is_original = aside.st_ino == left.inode && aside.st_nlink == 1;
  if (!cold || !S_ISREG(aside.st_mode)) return !is_original;
  if (is_original && FileVersion::of(*cold).mtime == FileVersion::of(aside).mtime) return false;
  const auto open_named = [&](const std::string& name) -> Result<Fd> {
    return open_to_read(TRY(open_at(site.directory, name, O_PATH | O_NOFOLLOW)).get());
  };
  // It has been refilled, from a cold file that may have been replaced since.
  const auto label = ColdReader::label_of(TRY(open_named(left.aside)).get());
  if (is_original && label && label->name == site.name) return false;
  // It may be half refilled. In a copy of the source it is another inode even then.
  const auto start_of = [&](const std::string& name) -> Result<std::string> {
    std::string bytes(32, '\0');
    TRY(read_at(TRY(open_named(name)).get(), bytes, 0));
    return bytes;
  };
  // A power cut can leave zeros in place of what was being written.
  const std::string start = TRY(start_of(left.aside));
  const bool unwritten =
      is_original && TRY(holds_only_parts_of(site.directory, left.aside, cold_name(site.name)));
  return !unwritten && start != TRY(start_of(cold_name(site.name)));
}

}  // namespace

Status take_sole_use(int fd) {
  // The usual notice, SIGIO, would end the process.
  TRY(check(fcntl(fd, F_SETSIG, SIGURG)));
  if (fcntl(fd, F_SETLEASE, F_WRLCK) == 0) return {};
  return errno == EAGAIN ? fail(EBUSY) : fail_errno();
}

Status end_sole_use(int fd) { return check(fcntl(fd, F_SETLEASE, F_UNLCK)); }

template <typename Change>
auto ColdSwap::quietly(int directory, const Change& change) const -> decltype(change()) {
  const ShownTimes::Hold hold(times_, directory);
  return with_owner_rights(directory, change);
}

Status ColdSwap::move(const Site& site, const std::string& from, const std::string& to,
                      unsigned flags) const {
  return quietly(site.directory, [&] {
    return check(renameat2(site.directory, from.c_str(), site.directory, to.c_str(), flags));
  });
}

Status ColdSwap::drop(const Site& site, const std::string& name) const {
  return quietly(site.directory, [&] { return check(unlinkat(site.directory, name.c_str(), 0)); });
}

// What has taken the cold name since `ours` had it is not ours to remove.
Status ColdSwap::drop_cold(const Site& site, const Stat& ours) const {
  const std::string name = cold_name(site.name);
  const auto found = open_unwritten(site.directory, name, ours);
  if (found) return drop(site, name);
  return found.error().code == ESTALE || found.error().code == ENOENT ? Status() : Failure(found.error());
}

Status ColdSwap::sync_names(const Site& site) const {
  return sync_file(
      TRY(quietly(site.directory, [&] { return reopen(site.directory, O_RDONLY | O_DIRECTORY); })).get());
}

Result<Fd> ColdSwap::prepare(const Site& site, const Stat& plain, uint64_t most_bytes,
                             const std::function<bool()>& interrupted) const {
  const Fd from = TRY(reopen_quietly(TRY(open_same(site.directory, site.name, plain)).get()));
  // From here on a store through a mapping updates the file's times.
  TRY(write_out(from.get()));
  const Fd to = TRY(open_at(site.directory, ".", O_TMPFILE | O_RDWR, 0600));
  const ColdLabel label = label_for(site, plain);
  TRY(write_cold(from.get(), label, {to.get(), most_bytes, interrupted}));
  TRY(faults_.at("freeze.written"));
  TRY(ColdReader(label).verify(to.get(), interrupted));
  TRY(TRY(attributes_without_marks(from.get())).give_to(to.get()));
  mark_cold(to.get(), label);
  TRY(check(fsync(to.get())));
  TRY(faults_.at("freeze.prepared"));
  return open_to_read(to.get());
}

// Gives the cold file its name, and moves the original aside. On failure both are undone.
Status ColdSwap::put_aside(const Site& site, SwapNote& note, int in_sole_use, int prepared) const {
  const std::string cold = cold_name(site.name);
  const Stat verified = TRY(stat_of(prepared));
  TRY(quietly(site.directory, [&] { return link_descriptor(prepared, site.directory, cold); }));
  bool moved = false;
  const auto go_on = [&]() -> Status {
    TRY(faults_.at("freeze.linked"));
    // Without a journal, the new link count is in the inode alone.
    TRY(check(fsync(prepared)));
    TRY(sync_names(site));
    TRY(check_sole_use(in_sole_use));
    TRY(move(site, site.name, note.aside(), RENAME_NOREPLACE));
    moved = true;
    // Another file may have been renamed onto the name, or the file may have been linked.
    const Stat original = TRY(stat_of(in_sole_use));
    if (!open_same(site.directory, note.aside(), original) || original.st_nlink != 1) return fail(EBUSY);
    TRY(faults_.at("freeze.aside"));
    TRY(sync_names(site));
    if (!open_unwritten(site.directory, cold, verified)) return fail(EBUSY);
    // Whoever had found the file by its name has reached the file lease by now.
    return check_sole_use(in_sole_use);
  };
  Status status = go_on();
  if (status) return {};
  if (moved && !(move(site, note.aside(), site.name, RENAME_NOREPLACE) && sync_names(site))) return status;
  if (!drop_cold(site, verified)) note.keep();
  return status;
}

// Refills the inode that stands aside from the cold file, and puts it in that one's place.
Status ColdSwap::take_over_cold(const Site& site, const SwapNote::Left& left) const {
  const Stored cold = TRY(find_stored(site.directory, site.name));
  if (!cold.cold) return fail(ESTALE);
  const Fd copy = TRY(open_same(site.directory, cold.name, cold.st));
  const Fd aside = TRY(open_at(site.directory, left.aside, O_PATH | O_NOFOLLOW));
  const Stat st = TRY(stat_of(aside.get()));
  if (st.st_ino != left.inode || st.st_nlink != 1 || !S_ISREG(st.st_mode) || st.st_uid != cold.st.st_uid)
    return fail(ESTALE);
  const Fd original = TRY(open_to_refill(aside.get()));
  TRY(check(ftruncate(original.get(), 0)));
  TRY(faults_.at("freeze.emptied"));
  TRY(copy_cold(copy.get(), original.get(), *cold.cold));
  TRY(faults_.at("freeze.refilled"));
  // Something may be half-way through copying a backup over it.
  TRY(check_no_writer(copy.get()));
  TRY(open_unwritten(site.directory, cold.name, cold.st));
  return move(site, left.aside, cold.name, 0);
}

Status ColdSwap::freeze(const Site& site, const Stat& plain, int prepared) const {
  if (stat_at(site.directory, cold_name(site.name))) return fail(EEXIST);
  const auto place = open_same(site.directory, site.name, plain);
  if (!place) return fail(EBUSY);
  Fd in_sole_use = TRY(reopen_quietly(place->get()));
  TRY(take_sole_use(in_sole_use.get()));
  const Stat now = TRY(stat_of(in_sole_use.get()));
  if (FileVersion::of(now) != FileVersion::of(plain) || now.st_nlink != 1 ||
      now.st_atim.tv_sec != plain.st_atim.tv_sec)
    return fail(EBUSY);

  SwapNote note(state_, SwapNote::Kind::freezing, site, plain);
  if (!note.is_written()) return fail(ENOSPC, "the state folder cannot be written");
  const ShownTimes::Hold hold(times_, place->get());
  TRY(put_aside(site, note, in_sole_use.get(), prepared));
  in_sole_use = Fd();
  const SwapNote::Left left{SwapNote::Kind::freezing, site.path, plain.st_ino, note.aside()};
  Status status = take_over_cold(site, left);
  if (!status) status = mend(site, left);
  if (!status) note.keep();
  return status;
}

// Brings the site to rest from wherever a change has stopped.
Status ColdSwap::mend(const Site& site, const SwapNote::Left& left) const {
  if (left.kind == SwapNote::Kind::emptying) {
    const auto cold = open_at(site.directory, cold_name(site.name), O_PATH | O_NOFOLLOW);
    if (!cold) return cold.error().code == ENOENT ? Status() : Failure(cold.error());
    const Stat st = TRY(stat_of(cold->get()));
    return st.st_ino == left.inode && st.st_size == 0 ? name_emptied(site, cold->get()) : Status();
  }
  const auto plain = stat_at(site.directory, site.name);
  if (!plain && plain.error().code != ENOENT) return Failure(plain.error());
  const bool has_cold = TRY(has_cold_file(site.directory, site.name));
  if (plain && has_cold && is_superseded(site, left, *plain)) TRY(drop(site, cold_name(site.name)));
  const auto aside = stat_at(site.directory, left.aside);
  if (!aside) return aside.error().code == ENOENT ? Status() : Failure(aside.error());
  // With neither name there, nothing says that this is not the only copy.
  if (!plain && !has_cold) return {};
  if (TRY(is_anothers_work(site, left, *aside))) {
    log_warning(
        site.path +
        " was written while it was being compressed; both versions are kept, and augurfs check names them");
    return plain ? Status() : move(site, left.aside, site.name, RENAME_NOREPLACE);
  }
  if (!plain && take_over_cold(site, left)) return {};
  return drop(site, left.aside);
}

// Returns the attributes of the copy that is left under the cold name.
Result<Stat> ColdSwap::thaw_in_place(const Site& site, const Stored& cold, const std::string& aside,
                                     int original, Thawing how) const {
  if (!cold.cold) return fail(EINVAL);
  const Fd copy = TRY(quietly(
      site.directory, [&] { return open_at(site.directory, aside, O_RDWR | O_CREAT | O_EXCL, 0600); }));
  TRY(copy_cold(original, copy.get(), *cold.cold));
  const Stat left = TRY(stat_of(copy.get()));
  const auto check_original = [&](const std::string& name) -> Status {
    const Stat now = TRY(stat_of(TRY(open_unwritten(site.directory, name, cold.st)).get()));
    return now.st_nlink == 1 ? Status() : fail(EINVAL);
  };
  TRY(check_original(cold.name));
  TRY(faults_.at("thaw.copied"));
  // A backup of the source may be reading it.
  if (how.unasked) TRY(take_sole_use(TRY(open_to_read(original)).get()));
  // A backup may be being copied over it.
  if (!how.mount_writes_it) TRY(await_no_writer(original));
  TRY(move(site, aside, cold.name, RENAME_EXCHANGE));
  // Until then it could still be linked, replaced or written.
  if (const Status sound = check_original(aside); !sound) {
    TRY(move(site, aside, cold.name, RENAME_EXCHANGE));
    return Failure(sound.error());
  }
  TRY(faults_.at("thaw.aside"));
  TRY(sync_names(site));
  TRY(inflate_cold(copy.get(), TRY(open_to_refill(original)).get(), *cold.cold, how.length));
  TRY(faults_.at("thaw.refilled"));
  // It may have been replaced or removed meanwhile.
  TRY(open_unwritten(site.directory, cold.name, left));
  TRY(move(site, aside, site.name, RENAME_NOREPLACE));
  return left;
}

// Where the inode cannot be kept: it has other links, or the filesystem cannot exchange two names.
Status ColdSwap::thaw_afresh(const Site& site, const Stored& cold, const std::string& aside, int original,
                             Thawing how) const {
  if (!cold.cold) return fail(EINVAL);
  const Fd plain = TRY(quietly(
      site.directory, [&] { return open_at(site.directory, aside, O_RDWR | O_CREAT | O_EXCL, 0600); }));
  TRY(inflate_cold(original, plain.get(), *cold.cold, how.length));
  Status moved = move(site, aside, site.name, RENAME_NOREPLACE);
  if (moved || moved.error().code != EINVAL) return moved;
  return stat_at(site.directory, site.name) ? fail(EEXIST) : move(site, aside, site.name, 0);
}

Status ColdSwap::name_emptied(const Site& site, int original) const {
  TRY(TRY(attributes_without_marks(original)).give_to(original));
  return move(site, cold_name(site.name), site.name, RENAME_NOREPLACE);
}

Status ColdSwap::thaw(const Site& site, const Stored& cold, Thawing how) const {
  // Emptying cannot be undone, so whatever could keep it from being finished is looked for first.
  if (geteuid() != 0 && cold.st.st_uid != geteuid() &&
      filesystem_kind(site.directory) == FilesystemKind::local)
    return fail(EACCES,
                "the cold file belongs to another user; run augurfs restore on it as that user or as root");
  TRY(quietly(site.directory, [&] {
    return check(faccessat(AT_FDCWD, proc_path(site.directory).c_str(), W_OK, AT_EACCESS));
  }));
  const Fd original = TRY(open_same(site.directory, cold.name, cold.st));
  const ShownTimes::Hold hold(times_, original.get());
  // It is checked again after the copying, which this spares.
  if (how.unasked) TRY(take_sole_use(TRY(open_to_read(original.get())).get()));
  // With nothing to keep it needs no copy, and works on a full disk.
  const bool empties =
      how.length == 0 && cold.st.st_nlink == 1 && filesystem_kind(site.directory) == FilesystemKind::local;
  if (!empties) TRY(check_room_to_thaw(site.directory, cold, how));
  const SwapNote::Kind kind = empties ? SwapNote::Kind::emptying : SwapNote::Kind::thawing;
  SwapNote note(state_, kind, site, cold.st);
  const auto go_on = [&]() -> Status {
    if (empties) {
      const Fd file = TRY(open_to_refill(original.get()));
      TRY(check(ftruncate(file.get(), 0)));
      TRY(check(fsync(file.get())));
      TRY(faults_.at("empty.emptied"));
      return name_emptied(site, original.get());
    }
    Result<Stat> left =
        cold.st.st_nlink == 1 ? thaw_in_place(site, cold, note.aside(), original.get(), how) : fail(EINVAL);
    if (!left && left.error().code == EINVAL && !how.unasked &&
        open_same(site.directory, cold.name, cold.st)) {
      std::ignore = drop(site, note.aside());
      left = thaw_afresh(site, cold, note.aside(), original.get(), how).map([&] { return cold.st; });
    }
    const Stat replaced = TRY(std::move(left));
    TRY(faults_.at("thaw.named"));
    TRY(sync_names(site));
    return drop_cold(site, replaced);
  };
  const Status status = go_on();
  if (!status && !mend(site, {kind, site.path, cold.st.st_ino, note.aside()})) note.keep();
  return status;
}

Status ColdSwap::thaw_removed(int fd, const ColdLabel& label, uint64_t length) const {
  auto copy = open_at(source_, ".", O_TMPFILE | O_RDWR, 0600);
  const Fd cold = TRY(copy ? std::move(copy) : open_at(state_, ".", O_TMPFILE | O_RDWR, 0600));
  TRY(copy_cold(fd, cold.get(), label));
  const Fd original = TRY(open_to_refill(fd));
  const Status status = inflate_cold(cold.get(), original.get(), label, length);
  if (!status) std::ignore = copy_cold(cold.get(), original.get(), label);
  return status;
}

Result<size_t> ColdSwap::recover() const {
  return SwapNote::mend_all(state_, [&](const SwapNote::Left& left) -> Status {
    const auto directory = directory_of(source_, left);
    if (!directory) return leads_nowhere(directory.error()) ? Status() : Failure(directory.error());
    const Site site{directory->get(), std::string(base_name(left.path)), left.path};
    TRY(mend(site, left));
    return sync_names(site);
  });
}

}  // namespace augurfs
