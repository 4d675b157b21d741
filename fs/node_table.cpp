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
  by_id_.insert(root_);
  by_key_.insert(root_.get());
}

// Left to themselves, the nodes of a deep tree would destroy their parents recursively.
NodeTable::~NodeTable() {
  for (const NodePtr& node : by_id_) node->names_.clear();
}

Result<NodePtr> NodeTable::get(NodeId id) const {
  const Lock lock(mutex_);
  const auto found = by_id_.find(id);
  if (found == by_id_.end()) return fail(ESTALE);
  return *found;
}

Node::Extras& NodeTable::extras_of(Node& node) {
  if (!node.extras_) node.extras_ = std::make_unique<Node::Extras>();
  return *node.extras_;
}

SharedFd NodeTable::first_open_file(const Node& node) {
  return node.extras_ && !node.extras_->open_files.empty() ? node.extras_->open_files.front() : nullptr;
}

NodePtr NodeTable::with_key(InodeKey key) const {
  const auto found = by_key_.find(key);
  return found == by_key_.end() ? nullptr : *by_id_.find((*found)->id);
}

void NodeTable::lead_key_to(const Node& node) {
  by_key_.erase(node.key);
  by_key_.insert(&node);
}

NodePtr NodeTable::find(InodeKey key) const {
  const Lock lock(mutex_);
  return with_key(key);
}

size_t NodeTable::size() const {
  const Lock lock(mutex_);
  return by_id_.size();
}

std::vector<InodeKey> NodeTable::regular_files() const {
  const Lock lock(mutex_);
  std::vector<InodeKey> keys;
  for (const Node* node : by_key_) {
    if (S_ISREG(node->type)) keys.push_back(node->key);
  }
  return keys;
}

NodePtr NodeTable::insert(const Node::Name& name, const Stat& st) {
  auto node = std::make_shared<Node>(NodeId{++last_id_}, st);
  node->names_.push_back(name);
  node->lookups_ = 1;
  by_id_.insert(node);
  lead_key_to(*node);
  enter_in_ledger(*node);
  return node;
}

void NodeTable::enter_in_ledger(Node& node) {
  const bool can_be_looked_up = (S_ISREG(node.type) || S_ISLNK(node.type)) && !first_open_file(node);
  if (can_be_looked_up || node.names_.empty() || !node.names_.front().parent) {
    if (!node.extras_) return;
    node.extras_->fact.reset();
    if (node.extras_->open_files.empty() && node.extras_->doubted_until < Clock::now()) node.extras_.reset();
    return;
  }
  const Node::Name& name = node.names_.front();
  extras_of(node).fact = ledger_.note(NodeFact{node.id, name.parent->id, node.key, node.type}, name.name);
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
  if (!by_id_.insert(node).second) return fail(EEXIST);
  // Of two nodes for one inode, the later is the one that lookups lead to.
  if (const NodePtr keyed = with_key(node->key); !keyed || keyed->id < node->id) lead_key_to(*node);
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
  NodePtr node = with_key(InodeKey::of(st));
  if (!node || !node->is(st)) return insert(name, st);
  if (std::ranges::find(node->names_, name) == node->names_.end()) return nullptr;
  ++node->lookups_;
  return node;
}

Result<NodePtr> NodeTable::add_name(const Node::Name& name, const Stat& st) {
  const Lock lock(mutex_);
  NodePtr node = with_key(InodeKey::of(st));
  if (!node || !node->is(st)) return insert(name, st);
  // Nothing has kept the inode alive, so its number may have gone to another file.
  if (node->names_.empty() && !descriptor_of(*node)) return insert(name, st);
  if (S_ISDIR(node->type)) {
    if (node == root_ || lies_in(*name.parent, *node)) return fail(ELOOP);
    node->names_.clear();
  }
  erase_name(node->names_, name);
  // The kernel asks again for the later names at each use, or has a lease on them. It may still hold the
  // first.
  if (node->names_.size() == kMostLinks) node->names_.erase(node->names_.begin() + 1);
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
  Node& node = **found;
  node.lookups_ -= std::min(lookups, node.lookups_);
  if (node.lookups_ > 0) return false;

  closed_later = descriptor_of(node);
  if (const auto keyed = by_key_.find(node.key); keyed != by_key_.end() && *keyed == &node)
    by_key_.erase(keyed);
  by_id_.erase(found);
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
  return node && node->extras_ && node->extras_->fact
             ? ledger_.note(NodeFact{node->id, to.parent->id, node->key, node->type}, to.name)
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
  extras_of(*node).doubted_until = end_of_doubt();
  // It may be some process's working directory.
  if (S_ISDIR(node->type)) keep(*node, descriptor_of(*node));
}

Clock::time_point NodeTable::doubted_until(const Node& node) const {
  const Lock lock(mutex_);
  return node.extras_ ? node.extras_->doubted_until : Clock::time_point();
}

NodeTable::Names NodeTable::names_of(const NodePtr& node) const {
  const Lock lock(mutex_);
  return node->names_;
}

bool NodeTable::has_several_names(const Node& node) const {
  const Lock lock(mutex_);
  return node.names_.size() > 1;
}

std::optional<Node::Name> NodeTable::name_if_closed(const Node& node) const {
  const Lock lock(mutex_);
  if (node.names_.size() != 1 || node.key.device != root_->key.device || first_open_file(node))
    return std::nullopt;
  return node.names_.front();
}

SharedFd NodeTable::descriptor_of(const Node& node) const {
  if (&node == root_.get()) return root_fd_;
  if (const auto kept = nameless_.find(node.id); kept != nameless_.end()) return kept->second;
  if (const auto place = recent_places_.find(node.id); place != recent_places_.end())
    return place->second->second;
  return first_open_file(node);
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
    if ((*at)->extras_ && (*at)->extras_->doubted_until > now && !found_again) route.doubted = (*at)->id;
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

Result<std::pair<NodePtr, SharedFd>> NodeTable::recent_directory(NodeId id) const {
  if (id == NodeId::root) return std::pair(root_, root_fd_);
  const Lock lock(mutex_);
  const auto place = recent_places_.find(id);
  if (place == recent_places_.end()) return fail(ENOENT);
  return std::pair(*by_id_.find(id), place->second->second);
}

void NodeTable::add_open_file(const NodePtr& node, SharedFd fd) {
  const Lock lock(mutex_);
  Node::Extras& extras = extras_of(*node);
  extras.open_files.push_back(std::move(fd));
  if (!extras.fact) enter_in_ledger(*node);
}

void NodeTable::remove_open_file(const NodePtr& node, const SharedFd& fd) {
  const Lock lock(mutex_);
  auto& files = extras_of(*node).open_files;
  files.erase(std::ranges::remove(files, fd).begin(), files.end());
  if (files.empty() && S_ISREG(node->type)) enter_in_ledger(*node);
}

SharedFd NodeTable::open_file_of(const NodePtr& node) const {
  const Lock lock(mutex_);
  return first_open_file(*node);
}

}  // namespace augurfs
