#include "fs/supervisor/takeover.h"

#include <fmt/core.h>
#include <fuse_lowlevel.h>
#include <linux/fuse.h>

#include "base/file_copy.h"
#include "base/inode_origin.h"
#include "base/log.h"
#include "base/thread.h"
#include "fs/connection.h"
#include "fs/supervisor/repeats.h"

namespace augurfs {
namespace {

// A file that was removed beneath the mount has gone with the daemon, and another may have its number.
bool was_made_since(int fd, WallTime time) {
  const std::optional<WallTime> made = InodeOrigin::of(fd).made;
  return made && *made > time && *made <= wall_now();
}

}  // namespace

Takeover::Takeover(Filesystem& fs, fuse_session* session, Ledger& ledger, bool cautious)
    : fs_(fs),
      device_(fuse_session_fd(session)),
      ledger_(ledger),
      cautious_(cautious),
      leases_(ledger.inherit<LeaseFact>()) {
  if (ledger.has_predecessor()) restore();
}

void Takeover::restore() {
  const auto nodes = ledger_.inherit<NodeFact>();
  const auto handles = ledger_.inherit<HandleFact>();
  absl::flat_hash_map<NodeId, std::vector<const Ledger::Inherited<NodeFact>*>> children;
  absl::flat_hash_map<NodeId, int> names;
  for (const auto& node : nodes) {
    children[node.fact.parent].push_back(&node);
    ++names[node.fact.id];
  }

  // Only two kinds are looked for now: regular files, which may have changed their form, and what was being
  // renamed. Every node is checked against the source when it is used.
  restored_.push_back(NodeId::root);
  for (size_t i = 0; i < restored_.size(); ++i) {
    const auto family = children.extract(restored_[i]);
    const auto parent = fs_.nodes.get(restored_[i]);
    if (!family || !parent) continue;
    for (const auto* child : family.mapped()) {
      const auto node = S_ISREG(child->fact.type) || names[child->fact.id] > 1
                            ? find_and_restore(*parent, child->fact, child->name)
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

Result<NodePtr> Takeover::find_and_restore(const NodePtr& parent, const NodeFact& fact,
                                           const std::string& name) {
  // Its locks on the source have gone with the daemon, and whoever has it open would not know.
  if (fs_.source.shared && S_ISREG(fact.type)) return fail(ENOLCK);
  const Place directory = TRY(fs_.tree.open(parent, O_PATH));
  auto stored = find_stored(directory.fd->get(), name);
  if (looks_cold(name) && (!stored || InodeKey::of(stored->st) != fact.key))
    stored = find_stored(directory.fd->get(), name.substr(0, name.size() - kColdSuffix.size()));
  if (!stored) return fail(ESTALE);
  // A newborn that is recovered from another device gets a new inode.
  NodeFact found = fact;
  found.key = InodeKey::of(stored->st);
  if (found.key != fact.key && fs_.nursery.former_key_of(found.key) != fact.key) return fail(ESTALE);
  NodePtr node = TRY(fs_.nodes.restore(found, {parent, stored->name}));
  node->set_form(Form::of(*stored));
  return node;
}

Status Takeover::reopen_handle(const NodePtr& node, const HandleFact& fact) {
  const Place place = TRY(fs_.tree.open(node, O_PATH));
  const int found = place.fd->get();
  if (was_made_since(found, fact.opened) && !fs_.nursery.former_key_of(node->key)) {
    for (const Node::Name& name : fs_.nodes.names_of(node)) fs_.nodes.remove_name(node, name, nullptr);
    return fail(ESTALE);
  }
  // The mode may have changed since it was opened, or have been given to it by that open.
  Fd fd = TRY(with_owner_rights(found, [&] { return reopen(found, fact.flags); }));
  const auto file = std::make_shared<OpenFile>(node, std::make_shared<const Fd>(std::move(fd)), fact.flags,
                                               fact.uid, fact.gid);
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
    reopened.size = reopened.earlier_size = Node::kSizeUnknown;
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
  ledger_.note_other_request();
  const Repeat repeat = repeat_of(header);
  if (repeat != Repeat::unsafe && (repeat != Repeat::harmless || !cautious_)) return true;
  refuse_request(device_, header.unique, EIO);
  return false;
}

}  // namespace augurfs
