#include "fs/operations.h"

#include "base/log.h"
#include "base/thread.h"
#include "fs/handlers.h"
#include "fs/handlers/locking.h"

namespace augurfs {
namespace {

// The one boundary where failures and exceptions become an errno for the kernel.
template <auto Handler, typename... Arguments>
void serve(fuse_req_t raw, Arguments... arguments) {
  Request request(raw);
  const Status status = guarded([&] { return Handler(request, arguments...); });
  if (!status && !status.error().message.empty()) log_warning("a request failed: " + status.error().message);
  if (fuse_req_t unanswered = request.take()) fuse_reply_err(unanswered, status ? 0 : status.error().code);
}

void forget_multi(fuse_req_t request, size_t count, fuse_forget_data* items) {
  Filesystem& fs = *static_cast<Filesystem*>(fuse_req_userdata(request));
  for (const fuse_forget_data& item : std::span(items, count)) fs.forget(NodeId{item.ino}, item.nlookup);
  fuse_reply_none(request);
}

void forget(fuse_req_t request, fuse_ino_t id, uint64_t lookups) {
  fuse_forget_data item{id, lookups};
  forget_multi(request, 1, &item);
}

// From 3.17 libfuse keeps the capabilities in other fields, and refuses a mixture of the two ways.
#if FUSE_VERSION >= FUSE_MAKE_VERSION(3, 17)
uint64_t capabilities(const fuse_conn_info& connection) { return connection.capable_ext; }

void want(fuse_conn_info& connection, uint64_t capability, bool wanted) {
  if (wanted) fuse_set_feature_flag(&connection, capability);
  if (!wanted) fuse_unset_feature_flag(&connection, capability);
}
#else
uint64_t capabilities(const fuse_conn_info& connection) { return connection.capable; }

void want(fuse_conn_info& connection, unsigned capability, bool wanted) {
  connection.want = (connection.want & ~capability) | (wanted ? connection.capable & capability : 0);
}
#endif

void init(void* filesystem, fuse_conn_info* connection) {
  Filesystem& fs = *static_cast<Filesystem*>(filesystem);
  fs.kernel.note_capabilities(capabilities(*connection));
  // The kernel checks ACLs, and leaves the umask to us because a default ACL overrides it.
  want(*connection, FUSE_CAP_POSIX_ACL, true);
  want(*connection, FUSE_CAP_DONT_MASK, true);
  // Set-id bits are settled in fs/greeting.cpp, by a later form of this flag.
  want(*connection, FUSE_CAP_HANDLE_KILLPRIV, false);
  // The kernel truncates in a request of its own, once the open has made sure of the file. Whether its pages
  // are still good is decided at each open, not after each of its own writes.
  want(*connection, FUSE_CAP_ATOMIC_O_TRUNC, false);
  want(*connection, FUSE_CAP_AUTO_INVAL_DATA, false);
  // Without these it keeps the locks itself, and they cost no request.
  want(*connection, FUSE_CAP_POSIX_LOCKS, fs.source.shared);
  want(*connection, FUSE_CAP_FLOCK_LOCKS, fs.source.shared);
  // On a shared source every lookup has to ask for itself.
  want(*connection, FUSE_CAP_READDIRPLUS, !fs.source.shared);
  want(*connection, FUSE_CAP_READDIRPLUS_AUTO, !fs.source.shared);
  // A write is copied three times, which is faster while all of it fits into a core's cache.
  if (!fs.source.shared) connection->max_write = 256 * kKiB;
  connection->max_background = 64;
  connection->congestion_threshold = 48;
}

}  // namespace

fuse_lowlevel_ops make_operations() {
  fuse_lowlevel_ops operations{};
  operations.init = init;
  operations.forget = forget;
  operations.forget_multi = forget_multi;
  operations.lookup = serve<handlers::lookup>;
  operations.mknod = serve<handlers::mknod>;
  operations.mkdir = serve<handlers::mkdir>;
  operations.symlink = serve<handlers::symlink>;
  operations.link = serve<handlers::link>;
  operations.unlink = serve<handlers::unlink>;
  operations.rmdir = serve<handlers::rmdir>;
  operations.rename = serve<handlers::rename>;
  operations.getattr = serve<handlers::getattr>;
  operations.setattr = serve<handlers::setattr>;
  operations.readlink = serve<handlers::readlink>;
  operations.statfs = serve<handlers::statfs>;
  operations.getxattr = serve<handlers::getxattr>;
  operations.listxattr = serve<handlers::listxattr>;
  operations.setxattr = serve<handlers::setxattr>;
  operations.removexattr = serve<handlers::removexattr>;
  operations.open = serve<handlers::open>;
  operations.create = serve<handlers::create>;
#if FUSE_VERSION >= FUSE_MAKE_VERSION(3, 17)
  operations.tmpfile = serve<handlers::tmpfile>;
#endif
  operations.opendir = serve<handlers::opendir>;
  operations.flush = serve<handlers::flush>;
  operations.release = serve<handlers::release>;
  operations.releasedir = serve<handlers::release>;
  operations.read = serve<handlers::read>;
  operations.write = serve<handlers::write>;
  operations.fsync = serve<handlers::fsync>;
  operations.fsyncdir = serve<handlers::fsync>;
  operations.fallocate = serve<handlers::fallocate>;
  operations.lseek = serve<handlers::lseek>;
  operations.copy_file_range = serve<handlers::copy_file_range>;
  operations.readdir = serve<handlers::readdir>;
  operations.readdirplus = serve<handlers::readdirplus>;
  operations.getlk = serve<handlers::getlk>;
  operations.setlk = serve<handlers::setlk>;
  operations.flock = serve<handlers::flock>;
  return operations;
}

}  // namespace augurfs
