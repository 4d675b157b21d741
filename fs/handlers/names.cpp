// Looking names up, and making them.

#include <fcntl.h>
#include <unistd.h>

#include "base/file_copy.h"
#include "base/path.h"
#include "fs/handlers.h"
#include "fs/handlers/finding.h"
#include "fs/rights.h"

namespace augurfs::handlers {
namespace {

// Makes a name as the caller with `make(directory, mode)`, and replies with its entry.
template <typename Make>
Status make_name(Request& request, fuse_ino_t parent, const char* name, mode_t mode, Op op,
                 const std::string& target, const Make& make) {
  const Place directory = TRY(request.directory_for(parent, name));
  Leases::Change change(request.fs.leases, directory.node->id, name);
  const mode_t masked = request.creation_mode(directory, mode);
  {
    const ActingAs caller = TRY(request.act_as_caller((mode & S_ISGID) != 0));
    TRY(check(make(directory.fd->get(), masked)));
  }
  request.fs.times.forget(directory.node->key);
  if (looks_cold(name)) mark_own(directory.fd->get(), name);
  const Place made = TRY(request.fs.tree.look_up(directory, name));
  request.fs.times.forget(made.node->key);
  change.done();
  std::optional<Event> event = request.event(op, made.path);
  if (event) {
    event->mode = made.st.st_mode;
    event->target = target;
  }
  request.record(event);
  request.reply_entry(made);
  return {};
}

// A file from O_TMPFILE enters the history when it gets a name, as if it had been written under that.
void record_first_name(Request& request, const Place& file) {
  std::optional<Event> creation = request.event(Op::create, file.path);
  if (!creation) return;
  creation->access = Access::write;
  Event closing = *creation;
  creation->flags = OpenFlag::kExclusive;
  creation->mode = file.st.st_mode;
  closing.op = Op::close;
  closing.size = closing.bytes_written = static_cast<uint64_t>(file.st.st_size);
  request.record(creation);
  request.record(closing);
}

}  // namespace

Status lookup(Request& request, fuse_ino_t parent, const char* name) {
  Filesystem& fs = request.fs;
  const NodePtr above = TRY(fs.nodes.get(NodeId{parent}));
  if (fs.source.hides(above->key, name)) return fail(ENOENT);
  // What is known of the directory must be from after any wait here.
  request.enter(name_gate(above->key, name));
  const Place directory = TRY(fs.tree.open(above, O_PATH));
  TRY(rights::check_access(request, directory, X_OK));
  const auto search = [&] { return find_name(request, directory, name); };
  const auto found = fs.source.is_remote(above->key)
                         ? fs.revalidator.look_up(directory, name, request.thread(), search)
                         : search();
  if (!found) {
    if (found.error().code != ENOENT) return Failure(found.error());
    // In a directory that has been moved, what is found is checked by the call that follows. Nothing
    // follows this, and the name may be in the directory that has taken its place.
    if (directory.doubted && fs.retries.first_notice(request.thread(), *directory.doubted))
      return fail(ESTALE);
    fs.retries.note_missing(request.thread());
    request.record(request.event(Op::missing, child_path(directory, name)));
    // Without a lease the kernel may not remember this at all: no open of the name would reach us.
    if (!fs.leases.lease_missing(directory, name)) return fail(ENOENT);
    request.reply_missing_for_long();
    return {};
  }
  if (found->node->is_cold()) fs.cold_keeper.note_seen();
  fs.inspectors.note_lookup(request.thread());
  std::optional<Event> event = request.event(Op::lookup, found->path);
  if (event) {
    event->mode = found->st.st_mode;
    event->size = S_ISDIR(found->st.st_mode) ? 0 : static_cast<uint64_t>(found->st.st_size);
  }
  request.record(event);
  request.reply_entry(*found, lease_if_asked_before(fs, directory, name, *found));
  return {};
}

Status mknod(Request& request, fuse_ino_t parent, const char* name, mode_t mode, dev_t device) {
  return make_name(request, parent, name, mode, Op::mknod, "",
                   [&](int directory, mode_t masked) { return mknodat(directory, name, masked, device); });
}

Status mkdir(Request& request, fuse_ino_t parent, const char* name, mode_t mode) {
  return make_name(request, parent, name, mode, Op::mkdir, "",
                   [&](int directory, mode_t masked) { return mkdirat(directory, name, masked); });
}

Status symlink(Request& request, const char* target, fuse_ino_t parent, const char* name) {
  return make_name(request, parent, name, 0, Op::symlink, target,
                   [&](int directory, mode_t /*masked*/) { return symlinkat(target, directory, name); });
}

Status link(Request& request, fuse_ino_t id, fuse_ino_t parent, const char* name) {
  Filesystem& fs = request.fs;
  const NodePtr node = TRY(fs.nodes.get(NodeId{id}));
  const Place directory = TRY(request.directory(parent));
  TRY(request.enter_when_clear([&] {
    const Request::Remedy remedy = request.enter_to_make(directory, name);
    return remedy ? remedy : request.enter_file(node, Intent::kOrdinary);
  }));
  const Place file = TRY(fs.tree.open(node, O_PATH));
  TRY(request.confirm_path(file, {.new_name = name}));
  TRY(rights::check_access(request, file, 0));
  // Another call may have used up that retry, and a link would last.
  if (file.doubted && request.caller.uid != 0 && request.caller.uid != fs.uid) return fail(EPERM);
  // As with the kernel's protected_hardlinks.
  if (file.st.st_uid != request.caller.uid && !rights::check_access(request, file, R_OK | W_OK))
    return fail(EPERM);
  Leases::Change change(fs.leases, directory.node->id, name);
  if (looks_cold(name) && S_ISREG(node->type)) mark_own_as(file.fd->get(), directory.fd->get(), name);
  TRY(link_descriptor(file.fd->get(), directory.fd->get(), name));
  fs.times.forget(directory.node->key);
  fs.times.forget(node->key);
  const Place made = TRY(fs.tree.look_up(directory, name));
  change.done();
  if (file.st.st_nlink == 0) {
    record_first_name(request, made);
  } else {
    request.record_pair(Op::link, file.path, made.path);
  }
  request.reply_entry(made);
  return {};
}

}  // namespace augurfs::handlers
