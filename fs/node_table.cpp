#include "fs/node_table.h"

#include <algorithm>
#include <ranges>

namespace augurfs {
namespace {

// Every name of a hard-linked file is checked when it is opened.
constexpr size_t kMostLinks = 8;

Clock::time_point end_of_doubt() { return Clock::now() + kKernelTimeout + 100ms; }

bool erase_name(NodeTable::Names& names, const Node::Name& name) {
  const auto* const found = std::ranges::find(names, name);
  if (found == names.end()) return false;
  names.erase(found);
  return true;
}

}  // namespace

NodeTable::NodeTable(SharedFd root, const Stat& root_stat, size_t spare_descriptors, Ledger& ledger)
    : root_(std::make_shared<Node>(NodeId::root, root_stat)),
      root_fd_(std::move(root)),
      most_of_each_(spare_descriptors / 2),
      ledger_(ledger) {
  by_id_[root_->id] = root_;
  by_key_[root_->key] = root_;
}

// Left to themselves, the nodes of a deep tree would destroy their parents recursively.
NodeTable::~NodeTable() {
  for (const auto& [id, node] : by_id_) node->names_.clear();
}

Result<NodePtr> NodeTable::get(NodeId id) const {
  const Lock lock(mutex_);
  const auto found = by_id_.find(id);
  if (found == by_id_.end()) return fail(ESTALE);
  return found->second;
}

NodePtr NodeTable::find(InodeKey key) const {
  const Lock lock(mutex_);
  const auto found = by_key_.find(key);
  return found == by_key_.end() ? nullptr : found->second;
}

size_t NodeTable::size() const {
  const Lock lock(mutex_);
  return by_id_.size();
}

std::vector<InodeKey> NodeTable::regular_files() const {
  const Lock lock(mutex_);
  std::vector<InodeKey> keys;
  for (const auto& [key, node] : by_key_) {
    if (S_ISREG(node->type)) keys.push_back(key);
  }
  return keys;
}

NodePtr NodeTable::insert(const Node::Name& name, const Stat& st) {
  auto node = std::make_shared<Node>(NodeId{++last_id_}, st);
  node->names_.push_back(name);
  node->lookups_ = 1;
  by_id_[node->id] = node;
  by_key_[node->key] = node;
  enter_in_ledger(*node);
  return node;
}

void NodeTable::enter_in_ledger(Node& node) {
  const bool can_be_looked_up = (S_ISREG(node.type) || S_ISLNK(node.type)) && node.open_files_.empty();
  if (can_be_looked_up || node.names_.empty() || !node.names_.front().parent) {
    node.fact_.reset();
    return;
  }
  const Node::Name& name = node.names_.front();
  node.fact_ = ledger_.note(NodeFact{node.id, name.parent->id, node.key, node.type}, name.name);
}

Result<NodePtr> NodeTable::restore(const NodeFact& fact, const Node::Name& name) {
  Stat st{};
  st.st_dev = fact.key.device;
  st.st_ino = fact.key.inode;
  st.st_mode = fact.type;
  auto node = std::make_shared<Node>(fact.id, st);
  {
    Node& fresh = *node;
    const Lock lock(fresh.mutex);
    fresh.untouched = false;
  }
  const Lock lock(mutex_);
  if (!by_id_.try_emplace(node->id, node).second) return fail(EEXIST);
  // Of two nodes for one inode, the later is the one that lookups lead to.
  if (NodePtr& keyed = by_key_[node->key]; !keyed || keyed->id < node->id) keyed = node;
  node->names_.push_back(name);
  // The kernel counts off all of its lookups at once, apart from those that it has no use for.
  node->lookups_ = 1;
  old_forgets_until_ = Clock::now() + 2s;
  enter_in_ledger(*node);
  return node;
}

bool NodeTable::lies_in(const Node& node, const Node& directory) {
  const Node* above = &node;
  while (above != &directory && !above->names_.empty()) above = above->names_.front().parent.get();
  return above == &directory;
}

NodePtr NodeTable::look_up(const Node::Name& name, const Stat& st) {
  const Lock lock(mutex_);
  const auto found = by_key_.find(InodeKey::of(st));
  if (found == by_key_.end() || !found->second->is(st)) return insert(name, st);
  Node& node = *found->second;
  if (std::ranges::find(node.names_, name) == node.names_.end()) return nullptr;
  ++node.lookups_;
  return found->second;
}

Result<NodePtr> NodeTable::add_name(const Node::Name& name, const Stat& st) {
  const Lock lock(mutex_);
  const auto found = by_key_.find(InodeKey::of(st));
  if (found == by_key_.end() || !found->second->is(st)) return insert(name, st);
  NodePtr node = found->second;

  // Nothing has kept the inode alive, so its number may have gone to another file.
  if (node->names_.empty() && !descriptor_of(*node)) return insert(name, st);
  if (S_ISDIR(node->type)) {
    if (node == root_ || lies_in(*name.parent, *node)) return fail(ELOOP);
    node->names_.clear();
  }
  erase_name(node->names_, name);
  if (node->names_.size() == kMostLinks) {
    node->names_.erase(node->names_.begin());
    node->doubted_until_ = end_of_doubt();
  }
  node->names_.push_back(name);
  ++node->lookups_;
  nameless_.erase(node->id);
  enter_in_ledger(*node);
  return node;
}

NodePtr NodeTable::add_node(const Node::Name& name, const Stat& st) {
  const Lock lock(mutex_);
  return insert(name, st);
}

NodePtr NodeTable::add_nameless(const Stat& st, const SharedFd& fd) {
  const Lock lock(mutex_);
  NodePtr node = insert({}, st);
  node->names_.clear();
  keep(*node, fd);
  return node;
}

bool NodeTable::forget(NodeId id, uint64_t lookups) {
  // Closing the last descriptor of a removed file frees its blocks, which must not hold up the table.
  SharedFd closed_later;
  const Lock lock(mutex_);
  const auto found = by_id_.find(id);
  if (found == by_id_.end() || id == NodeId::root) return false;
  if (id < NodeId{ledger_.last_id()} && Clock::now() < old_forgets_until_) return false;
  const NodePtr node = found->second;
  node->lookups_ -= std::min(lookups, node->lookups_);
  if (node->lookups_ > 0) return false;

  closed_later = descriptor_of(*node);
  by_id_.erase(found);
  if (const auto keyed = by_key_.find(node->key); keyed != by_key_.end() && keyed->second == node)
    by_key_.erase(keyed);
  nameless_.erase(id);
  if (const auto place = recent_places_.extract(id)) recent_.erase(place.mapped());
  return true;
}

void NodeTable::keep(const Node& node, const SharedFd& fd) {
  if (fd && node.names_.empty() && node.lookups_ > 0 && nameless_.size() < most_of_each_)
    nameless_[node.id] = fd;
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): it is closed after the mutex is released.
void NodeTable::remove_name(const NodePtr& node, const Node::Name& name, SharedFd keep) {
  const Lock lock(mutex_);
  erase_name(node->names_, name);
  enter_in_ledger(*node);
  this->keep(*node, keep);
}

Ledger::Entry NodeTable::foresee_name(const NodePtr& node, const Node::Name& to) {
  const Lock lock(mutex_);
  return node && node->fact_ ? ledger_.note(NodeFact{node->id, to.parent->id, node->key, node->type}, to.name)
                             : nullptr;
}

void NodeTable::move_name(const NodePtr& node, const Node::Name& from, const Node::Name& to) {
  const Lock lock(mutex_);
  erase_name(node->names_, from);
  erase_name(node->names_, to);
  if (S_ISDIR(node->type)) node->names_.clear();
  // Names that were changed beneath the mount can make it seem so. A lookup will find it again.
  if (!lies_in(*to.parent, *node)) node->names_.push_back(to);
  enter_in_ledger(*node);
}

void NodeTable::disown_name(const NodePtr& node, const Node::Name& name) {
  const Lock lock(mutex_);
  if (!erase_name(node->names_, name)) return;
  enter_in_ledger(*node);
  node->doubted_until_ = end_of_doubt();
  // It may be some process's working directory.
  if (S_ISDIR(node->type)) keep(*node, descriptor_of(*node));
}

NodeTable::Names NodeTable::names_of(const NodePtr& node) const {
  const Lock lock(mutex_);
  return node->names_;
}

SharedFd NodeTable::descriptor_of(const Node& node) const {
  if (&node == root_.get()) return root_fd_;
  if (const auto kept = nameless_.find(node.id); kept != nameless_.end()) return kept->second;
  if (const auto place = recent_places_.find(node.id); place != recent_places_.end())
    return place->second->second;
  return node.open_files_.empty() ? nullptr : node.open_files_.front();
}

Result<NodeTable::Route> NodeTable::route(const NodePtr& node, bool nearest) const {
  const Clock::time_point now = Clock::now();
  const Lock lock(mutex_);
  Route route;
  absl::InlinedVector<const NodePtr*, 16> way;
  for (const NodePtr* at = &node;; at = &(*at)->names_.front().parent) {
    way.push_back(at);
    // A directory has one name in the kernel, so one that has been found again leaves no doubt.
    const bool found_again = S_ISDIR((*at)->type) && !(*at)->names_.empty();
    if ((*at)->doubted_until_ > now && !found_again) route.doubted = (*at)->id;
    if ((*at)->names_.empty()) break;
  }

  size_t base = way.size() - 1;
  if (!nearest) route.base = descriptor_of(**way[base]);
  for (size_t i = 0; !route.base && i < way.size(); ++i) route.base = descriptor_of(**way[base = i]);
  if (!route.base) return fail(ESTALE);
  route.base_node = *way[base];
  while (base-- > 0) route.relative.append((*way[base])->names_.front().name).append(base > 0 ? "/" : "");
  return route;
}

void NodeTable::remember_directory(const NodePtr& node, SharedFd fd) {
  // A descriptor on a filesystem mounted inside the source would keep that from being unmounted.
  if (node->key.device != root_->key.device || node == root_) return;
  Recent closed_later;
  const Lock lock(mutex_);
  if (node->lookups_ == 0) return;
  const auto [place, added] = recent_places_.try_emplace(node->id);
  if (!added) {
    recent_.splice(recent_.end(), recent_, place->second);
    return;
  }
  place->second = recent_.emplace(recent_.end(), node->id, std::move(fd));
  if (recent_.size() <= most_of_each_) return;
  recent_places_.erase(recent_.front().first);
  closed_later.splice(closed_later.end(), recent_, recent_.begin());
}

void NodeTable::add_open_file(const NodePtr& node, SharedFd fd) {
  const Lock lock(mutex_);
  node->open_files_.push_back(std::move(fd));
  if (!node->fact_) enter_in_ledger(*node);
}

void NodeTable::remove_open_file(const NodePtr& node, const SharedFd& fd) {
  const Lock lock(mutex_);
  std::erase(node->open_files_, fd);
  if (!node->open_files_.empty()) return;
  node->open_files_.shrink_to_fit();
  if (S_ISREG(node->type)) enter_in_ledger(*node);
}

SharedFd NodeTable::open_file_of(const NodePtr& node) const {
  const Lock lock(mutex_);
  return node->open_files_.empty() ? nullptr : node->open_files_.front();
}

}  // namespace augurfs
