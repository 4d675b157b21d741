// Removing and moving names.

#include <fcntl.h>

#include <cstdio>

#include "base/file_copy.h"
#include "fs/handlers.h"
#include "fs/rights.h"

namespace augurfs::handlers {
namespace {

// A file that looks like the cold form of a name shows under its own while that name is taken. It must not
// take the name's place afterwards.
void keep_lookalike_apart(const Place& directory, const std::string& name) {
  if (is_cold_file_for(directory.fd->get(), name)) mark_own(directory.fd->get(), cold_name(name));
}

Status remove_stored(Filesystem& fs, const Place& directory, const Stored& stored, int flags) {
  if (const auto removed = TRY(fs.tree.remove(directory, stored.name, flags))) fs.drop_copies(*removed);
  fs.times.forget(directory.node->key);
  if (!stored.cold) return {};
  fs.cold.census.add(-Census::Totals::of(stored));
  fs.cold_keeper.wake();
  return {};
}

Status remove_name(Request& request, fuse_ino_t parent, const char* name, Op op, int flags) {
  Filesystem& fs = request.fs;
  const Place directory = TRY(request.directory(parent));
  Leases::Change change(fs.leases, directory.node->id, name);
  // The kernel lets no file be born in the directory meanwhile. It knows a newborn, but perhaps not that
  // the directory has become sticky.
  if (const auto newborn =
          (directory.st.st_mode & S_ISVTX) != 0 ? fs.births.find(directory.node->key, name) : nullptr;
      newborn && TRY(stat_of(newborn->form->crib->fd()->get())).st_uid != request.caller.uid)
    TRY(rights::check_owner(request, directory));
  if (!TRY(fs.births.remove(directory, name))) {
    request.enter(name_gate(directory.node->key, name));
    const Stored stored = TRY(find_stored(directory.fd->get(), name));
    TRY(rights::check_removal(request, directory, stored));
    if (S_ISDIR(stored.st.st_mode) && !fs.births.in_directory(InodeKey::of(stored.st)).empty())
      return fail(ENOTEMPTY);
    if (!stored.cold) keep_lookalike_apart(directory, name);
    TRY(remove_stored(fs, directory, stored, flags));
  }
  change.done();
  request.record(request.event(op, child_path(directory, name)));
  fuse_reply_err(request.take(), 0);  // Before all of the above is closed.
  return {};
}

// One end of a rename.
struct End {
  const Place& directory;
  const std::string name;
  Result<Stored> stored = fail(ENOENT);

  [[nodiscard]] bool is_directory() const { return stored && S_ISDIR(stored->st.st_mode); }
  [[nodiscard]] Site site() const { return site_of(directory, name); }
};

// If not, the name has been changed beneath the mount, and the kernel would move its entry for another file.
bool is_known_by_its_name(const Filesystem& fs, const End& end) {
  if (!end.stored) return true;
  const NodePtr node = fs.nodes.find(InodeKey::of(end.stored->st));
  return node &&
         std::ranges::count(fs.nodes.names_of(node), Node::Name{end.directory.node, end.stored->name}) > 0;
}

// A cold file holds its name, so one that is to move is made plain first.
Request::Remedy enter_end(Request& request, End& end, bool moves) {
  Filesystem& fs = request.fs;
  request.enter(name_gate(end.directory.node->key, end.name));
  if (Births::NewbornPtr newborn = fs.births.find(end.directory.node->key, end.name))
    return [&fs, newborn] { return fs.births.settle(newborn); };
  end.stored = find_stored(end.directory.fd->get(), end.name);
  if (!moves || !end.stored || !end.stored->cold) return nullptr;
  // Programs then copy it, as between two filesystems.
  if (!request.can_inflate(end.stored->st)) return [] { return fail(EXDEV); };
  return [&] { return fs.cold.thaw(end.site()); };
}

Status move_name(Request& request, const End& from, const End& to, unsigned flags) {
  Filesystem& fs = request.fs;
  const Stored& moved = TRY(Result<Stored>(from.stored));
  if (!to.stored && to.stored.error().code != ENOENT) return Failure(to.stored.error());
  const bool exchange = (flags & RENAME_EXCHANGE) != 0;
  // A directory that changes its parent has its ".." rewritten.
  const auto wanted_of = [&](const End& end) {
    return end.is_directory() && from.directory.node != to.directory.node ? W_OK : 0;
  };
  TRY(rights::check_removal(request, from.directory, moved, wanted_of(from)));
  if (to.stored) TRY(rights::check_removal(request, to.directory, *to.stored, exchange ? wanted_of(to) : 0));
  const bool onto_cold = to.stored && to.stored->cold;
  if (onto_cold && (flags & RENAME_NOREPLACE) != 0) return fail(EEXIST);
  if (onto_cold && from.is_directory()) return fail(ENOTDIR);
  if (looks_cold(to.name)) mark_own_as(from.directory.fd->get(), from.name, to.directory.fd->get(), to.name);
  if (looks_cold(from.name) && exchange)
    mark_own_as(to.directory.fd->get(), to.name, from.directory.fd->get(), from.name);
  if (!exchange) keep_lookalike_apart(from.directory, from.name);

  for (const End* end : {&from, &to}) {
    const auto directory = end->is_directory()
                               ? open_at(end->directory.fd->get(), end->name, O_PATH | O_NOFOLLOW)
                               : fail(ENOTDIR);
    if (directory) fs.times.make_true(directory->get());
  }

  const auto rename_plain = [&]() -> Status {
    // A whiteout is a new file, and needs an owner.
    const ActingAs caller = TRY((flags & RENAME_WHITEOUT) != 0 ? request.act_as_caller() : ActingAs());
    if (const auto displaced = TRY(fs.tree.rename(from.directory, from.name, to.directory, to.name, flags)))
      fs.drop_copies(*displaced);
    for (const InodeKey key : {from.directory.node->key, to.directory.node->key, InodeKey::of(moved.st)})
      fs.times.forget(key);
    if (to.stored) fs.times.forget(InodeKey::of(to.stored->st));
    return {};
  };
  if (!onto_cold) return rename_plain();
  // A filesystem writes a file out before it lets it replace another. This one does not see that it does.
  if (S_ISREG(moved.st.st_mode)) {
    const Fd place = TRY(open_at(from.directory.fd->get(), from.name, O_PATH | O_NOFOLLOW));
    const auto file = with_owner_rights(place.get(), [&] { return reopen_quietly(place.get()); });
    if (file) TRY(check(fdatasync(file->get())));
  }
  SwapNote note = fs.cold.swap.note_replacement(to.site(), moved.st);
  TRY(rename_plain());
  if (!fs.faults.at("replace.renamed") || !remove_stored(fs, to.directory, *to.stored, 0)) note.keep();
  return {};
}

}  // namespace

Status unlink(Request& request, fuse_ino_t parent, const char* name) {
  return remove_name(request, parent, name, Op::unlink, 0);
}

Status rmdir(Request& request, fuse_ino_t parent, const char* name) {
  return remove_name(request, parent, name, Op::rmdir, AT_REMOVEDIR);
}

Status rename(Request& request, fuse_ino_t parent, const char* name, fuse_ino_t new_parent,
              const char* new_name, unsigned flags) {
  Filesystem& fs = request.fs;
  const Place old_directory = TRY(request.directory(parent));
  const Place new_directory = TRY(request.directory(new_parent));
  const bool exchange = (flags & RENAME_EXCHANGE) != 0;
  End from{old_directory, name};
  End to{new_directory, new_name};
  std::unique_lock<std::shared_mutex> births_paused;
  TRY(request.enter_when_clear([&]() -> Request::Remedy {
    if (auto remedy = request.enter_to_make(new_directory, new_name)) return remedy;
    if (auto remedy = enter_end(request, from, true)) return remedy;
    if (auto remedy = enter_end(request, to, exchange)) return remedy;
    if (births_paused || (!from.is_directory() && !to.is_directory())) return nullptr;
    return [&]() -> Status {
      births_paused = TRY(fs.births.settle_all());
      return {};
    };
  }));

  const bool is_known = is_known_by_its_name(fs, from) && (!exchange || is_known_by_its_name(fs, to));
  // A moved directory may have taken the one retry.
  if (fs.retries.asks_again(request.thread(), !is_known && !old_directory.doubted && !new_directory.doubted,
                            {.new_name = new_name}))
    return fail(ESTALE);

  Leases::Change before(fs.leases, old_directory.node->id, name);
  Leases::Change after(fs.leases, new_directory.node->id, new_name);
  TRY(move_name(request, from, to, flags));
  before.moved_to(after);
  if (exchange) after.moved_to(before);
  after.done();
  request.record_pair(exchange ? Op::exchange : Op::rename, child_path(old_directory, name),
                      child_path(new_directory, new_name));
  return {};
}

}  // namespace augurfs::handlers
