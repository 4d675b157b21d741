#include "fs/supervisor/takeover.h"

#include <fmt/core.h>
#include <fuse_lowlevel.h>
#include <linux/fuse.h>

#include "base/file_copy.h"
#include "base/log.h"
#include "base/thread.h"
#include "fs/connection.h"

namespace augurfs {
namespace {

// FUSE_UNIQUE_RESEND, which older headers lack.
constexpr uint64_t kResent = uint64_t{1} << 63U;

template <typename Arguments>
const Arguments& arguments_of(const fuse_in_header& header) {
  return *reinterpret_cast<const Arguments*>(&header + 1);
}

// Nobody could be told of a failure of these.
bool must_be_repeated(const fuse_in_header& header) {
  if (header.opcode == FUSE_WRITE)
    return (arguments_of<fuse_write_in>(header).write_flags & FUSE_WRITE_CACHE) != 0;
  return header.opcode == FUSE_RELEASE || header.opcode == FUSE_RELEASEDIR;
}

// Whether it comes to the same if the dead daemon has done all of it, or a part.
bool can_be_repeated(const fuse_in_header& header) {
  switch (header.opcode) {
    case FUSE_WRITE: return (arguments_of<fuse_write_in>(header).flags & O_APPEND) == 0;
    case FUSE_CREATE: return (arguments_of<fuse_create_in>(header).flags & O_EXCL) == 0;
    case FUSE_SETXATTR: return arguments_of<fuse_setxattr_in>(header).flags == 0;
    case FUSE_MKNOD:
    case FUSE_MKDIR:
    case FUSE_SYMLINK:
    case FUSE_LINK:
    case FUSE_UNLINK:
    case FUSE_RMDIR:
    case FUSE_RENAME:
    case FUSE_RENAME2:
    case FUSE_REMOVEXATTR: return false;
    default: return true;
  }
}

// A file that was removed beneath the mount has gone with the daemon, and another may have its number.
bool was_made_after(int fd, WallTime time) {
  struct statx info{};
  return statx(fd, "", AT_EMPTY_PATH, STATX_BTIME, &info) == 0 && (info.stx_mask & STATX_BTIME) != 0 &&
         to_wall_time({info.stx_btime.tv_sec, info.stx_btime.tv_nsec}) > time;
}

}  // namespace

Takeover::Takeover(Filesystem& fs, fuse_session* session, Ledger& ledger, bool cautious)
    : fs_(fs),
      device_(fuse_session_fd(session)),
      ledger_(ledger),
      cautious_(cautious),
      leases_(ledger.inherit<LeaseFact>()) {
  std::string greeting = ledger.greeting();
  if (greeting.empty()) return;
  // libfuse serves nothing until it has seen this. The kernel ignores its reply.
  fuse_buf request{};
  request.size = greeting.size();
  request.mem = greeting.data();
  fuse_session_process_buf(session, &request);
  restore();
}

void Takeover::restore() {
  const auto nodes = ledger_.inherit<NodeFact>();
  const auto handles = ledger_.inherit<HandleFact>();
  absl::flat_hash_map<NodeId, std::vector<const Ledger::Inherited<NodeFact>*>> children;
  for (const auto& node : nodes) children[node.fact.parent].push_back(&node);

  // Only regular files are looked for now: whether they are cold may have changed. Every node is checked
  // against the source when it is used.
  restored_.push_back(NodeId::root);
  for (size_t i = 0; i < restored_.size(); ++i) {
    const auto family = children.extract(restored_[i]);
    const auto parent = fs_.nodes.get(restored_[i]);
    if (!family || !parent) continue;
    for (const auto* child : family.mapped()) {
      const auto node = S_ISREG(child->fact.type) ? restore_file(*parent, child->fact, child->name)
                                                  : fs_.nodes.restore(child->fact, {*parent, child->name});
      if (node) restored_.push_back((*node)->id);
    }
  }

  size_t lost = 0;
  for (const auto& handle : handles) {
    const auto node = fs_.nodes.get(handle.fact.node);
    if (!fs_.open_files.get(handle.fact.handle) && (!node || !reopen_handle(*node, handle.fact))) ++lost;
  }
  log_info(fmt::format("took over {} of {} open files", handles.size() - lost, handles.size()));
}

Result<NodePtr> Takeover::restore_file(const NodePtr& parent, const NodeFact& fact, const std::string& name) {
  // Its locks on the source have gone with the daemon, and whoever has it open would not know.
  if (fs_.source.shared) return fail(ENOLCK);
  const Place directory = TRY(fs_.tree.open(parent, O_PATH));
  auto stored = find_stored(directory.fd->get(), name);
  if (looks_cold(name) && (!stored || InodeKey::of(stored->st) != fact.key))
    stored = find_stored(directory.fd->get(), name.substr(0, name.size() - kColdSuffix.size()));
  if (!stored || InodeKey::of(stored->st) != fact.key) return fail(ESTALE);
  NodePtr node = TRY(fs_.nodes.restore(fact, {parent, stored->name}));
  node->set_form(Form::of(*stored));
  return node;
}

Status Takeover::reopen_handle(const NodePtr& node, const HandleFact& fact) {
  const Place place = TRY(fs_.tree.open(node, O_PATH));
  const int found = place.fd->get();
  if (was_made_after(found, fact.opened)) {
    if (S_ISREG(node->type)) fs_.forget(node->id, 1);
    return fail(ESTALE);
  }
  auto file = std::make_shared<OpenFile>();
  file->node = node;
  // The mode may have changed since it was opened, or have been given to it by that open.
  file->fd =
      std::make_shared<const Fd>(TRY(with_owner_rights(found, [&] { return reopen(found, fact.flags); })));
  file->opener_uid = fact.uid;
  file->opener_gid = fact.gid;
  file->may_be_mapped_for_writing = (fact.flags & O_ACCMODE) == O_RDWR;
  file->may_change_form = node->form() != nullptr;
  if (auto label = node->cold_label()) file->cold = std::make_unique<ColdReader>(std::move(*label));
  if (S_ISDIR(node->type)) {
    OpenFile& directory = *file;
    const Lock lock(directory.mutex);
    directory.cursor.emplace(fs_.source, node->key, directory.fd->get());
    directory.uses_cached_listing = fs_.leases.resume_listing(place);
    listed_.push_back(node->id);
  }
  {
    Node& reopened = *node;
    const Lock lock(reopened.mutex);
    reopened.told_access = {place.st.st_mode, place.st.st_uid, place.st.st_gid};
  }
  fs_.add_handle(file, fact.handle);
  return {};
}

Status Takeover::end_old_leases() {
  if (restored_.empty()) return {};
  thread_ = TRY(start_thread("augur-takeover", [this] {
    for (const NodeId node : std::exchange(restored_, {})) fs_.kernel.expire_attributes(node);
    for (const auto& lease : std::exchange(leases_, {}))
      fs_.kernel.expire_name(lease.fact.directory, lease.name);
    for (const NodeId directory : std::exchange(listed_, {})) fs_.kernel.drop_pages(directory);
  }));
  return {};
}

void Takeover::wait() {
  if (thread_.joinable()) thread_.join();
}

bool Takeover::admits(const fuse_buf& request) const {
  const auto& header = *static_cast<const fuse_in_header*>(request.mem);
  if (header.opcode == FUSE_INIT) {
    ledger_.note_greeting({static_cast<const char*>(request.mem), request.size});
  } else {
    ledger_.note_other_request();
  }
  if ((header.unique & kResent) == 0 || must_be_repeated(header) || (!cautious_ && can_be_repeated(header)))
    return true;
  refuse_request(device_, header.unique, EIO);
  return false;
}

}  // namespace augurfs
