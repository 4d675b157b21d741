#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <list>

#include "fs/node.h"

namespace augurfs {

// The nodes and their names. It makes no system call but close(). Thread-safe.
class NodeTable {
 public:
  using Names = absl::InlinedVector<Node::Name, 1>;

  // A way to a node: `relative` from `base`.
  struct Route {
    SharedFd base;
    NodePtr base_node;
    std::string relative;
    // A node on the way whose name was lately changed beneath the mount.
    std::optional<NodeId> doubted;
  };

  // At most `spare_descriptors` are kept, for recent directories and for nodes that have lost their names.
  NodeTable(SharedFd root, const Stat& root_stat, size_t spare_descriptors, Ledger& ledger);
  ~NodeTable();

  [[nodiscard]] Result<NodePtr> get(NodeId id) const;
  [[nodiscard]] NodePtr find(InodeKey key) const;
  [[nodiscard]] size_t size() const;
  [[nodiscard]] std::vector<InodeKey> regular_files() const;

  // Counts a lookup of a new node, or of one that already has this name. Null if the inode is known by
  // other names only: check those, then call add_name().
  NodePtr look_up(const Node::Name& name, const Stat& st);
  // Counts a lookup. ELOOP if a directory would come to lie inside itself.
  Result<NodePtr> add_name(const Node::Name& name, const Stat& st);
  // Counts a lookup of a new node, whatever else is known of the inode.
  NodePtr add_node(const Node::Name& name, const Stat& st);
  // The same for a file that has no name. `fd` is kept if there is room; else it is reached while it is open.
  NodePtr add_nameless(const Stat& st, const SharedFd& fd);
  // A dead daemon's node, under its id. EEXIST if that is in use.
  Result<NodePtr> restore(const NodeFact& fact, const Node::Name& name);
  // Returns whether that was the last.
  bool forget(NodeId id, uint64_t lookups);

  // `keep` is held if that was the last name, so that the node can still be reached.
  void remove_name(const NodePtr& node, const Node::Name& name, SharedFd keep);
  // Hold the result from before the source is changed until move_name(), in case the daemon dies between
  // them.
  [[nodiscard]] Ledger::Entry foresee_name(const NodePtr& node, const Node::Name& to);
  void move_name(const NodePtr& node, const Node::Name& from, const Node::Name& to);
  // The name was changed beneath the mount.
  void disown_name(const NodePtr& node, const Node::Name& name);
  // It moves with each name that the node loses so.
  [[nodiscard]] Clock::time_point doubted_until(const Node& node) const;
  [[nodiscard]] Names names_of(const NodePtr& node) const;
  [[nodiscard]] bool has_several_names(const Node& node) const;
  // If it has just one, is on the root's filesystem, and nobody has it open.
  [[nodiscard]] std::optional<Node::Name> name_if_closed(const Node& node) const;

  // From the root by the node's first name. Where that is cut off, or with `nearest`, from the nearest node
  // that has a descriptor. ESTALE if there is no way.
  [[nodiscard]] Result<Route> route(const NodePtr& node, bool nearest = false) const;

  void remember_directory(const NodePtr& node, SharedFd fd);
  [[nodiscard]] Result<std::pair<NodePtr, SharedFd>> recent_directory(NodeId id) const;
  void add_open_file(const NodePtr& node, SharedFd fd);
  void remove_open_file(const NodePtr& node, const SharedFd& fd);
  [[nodiscard]] SharedFd open_file_of(const NodePtr& node) const;

 private:
  using Recent = std::list<std::pair<NodeId, SharedFd>>;

  // A set of nodes that is searched by one of their members, and so takes half the memory of a map.
  template <auto Member>
  struct By {
    using is_transparent = void;  // NOLINT(readability-identifier-naming)
    using Key = std::remove_cvref_t<decltype(std::declval<Node>().*Member)>;

    static Key of(const Key& key) { return key; }
    static Key of(const Node* node) { return node->*Member; }
    static Key of(const NodePtr& node) { return of(node.get()); }
    size_t operator()(const auto& value) const { return absl::Hash<Key>()(of(value)); }
    bool operator()(const auto& one, const auto& other) const { return of(one) == of(other); }
  };
  template <typename Pointer, auto Member>
  using Index = absl::flat_hash_set<Pointer, By<Member>, By<Member>>;

  static Node::Extras& extras_of(Node& node);
  static SharedFd first_open_file(const Node& node);
  [[nodiscard]] NodePtr with_key(InodeKey key) const REQUIRES(mutex_);
  void lead_key_to(const Node& node) REQUIRES(mutex_);
  static bool lies_in(const Node& node, const Node& directory);
  NodePtr insert(const Node::Name& name, const Stat& st) REQUIRES(mutex_);
  [[nodiscard]] SharedFd descriptor_of(const Node& node) const REQUIRES(mutex_);
  void keep(const Node& node, const SharedFd& fd) REQUIRES(mutex_);
  // Call whenever its names change, and when it is first opened or last closed.
  void enter_in_ledger(Node& node) REQUIRES(mutex_);

  const NodePtr root_;
  const SharedFd root_fd_;
  const size_t most_of_each_;
  Ledger& ledger_;

  mutable Mutex mutex_;
  uint64_t last_id_ LOCKED_BY(mutex_) = ledger_.last_id();
  // Until then the kernel may be counting off lookups that a dead daemon had counted.
  Clock::time_point old_forgets_until_ LOCKED_BY(mutex_);
  Index<NodePtr, &Node::id> by_id_ LOCKED_BY(mutex_);
  // Some of those in by_id_.
  Index<const Node*, &Node::key> by_key_ LOCKED_BY(mutex_);
  absl::flat_hash_map<NodeId, SharedFd> nameless_ LOCKED_BY(mutex_);
  Recent recent_ LOCKED_BY(mutex_);
  absl::flat_hash_map<NodeId, Recent::iterator> recent_places_ LOCKED_BY(mutex_);
};

}  // namespace augurfs
