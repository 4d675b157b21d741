#pragma once

#include <functional>
#include <shared_mutex>

#include "base/path.h"
#include "fs/node_table.h"
#include "layout/cold/swap.h"

namespace augurfs {

// A node as found in the source.
struct Place {
  NodePtr node;
  SharedFd fd;
  Stat st{};
  // Missing if the node has no name under the root, or was not found by it.
  std::optional<std::string> path;
  // Set if the kernel may have come here by a name that no longer leads here.
  std::optional<NodeId> doubted;
};

inline Site site_of(const Place& directory, const std::string& name) {
  return {directory.fd->get(), name, directory.path ? join(*directory.path, name) : ""};
}

// Where a file was last seen. Nothing says that it is still there.
struct LastSeen {
  SharedFd directory;
  std::string name;
};

// Keeps the node table true to the source, which may also be changed beneath the mount. A node is found by
// walking its whole path from the root, and checking that the same inode is at the end. Thread-safe.
class Tree {
 public:
  // `keep_removed`: hold on to a removed file until the kernel forgets it, as a local filesystem does.
  // `on_moved` is told the former name, as shown, of what has been moved or removed beneath the mount.
  Tree(NodeTable& nodes, bool keep_removed, std::function<void(const Node::Name&)> on_moved)
      : nodes_(nodes), keep_removed_(keep_removed), on_moved_(std::move(on_moved)) {}

  // Opens the node with `flags`, checking every name that it has. ESTALE if it is gone.
  Result<Place> open(const NodePtr& node, int flags);
  // Any descriptor on the inode, which may be an O_PATH one.
  Result<Place> locate(const NodePtr& node);
  // For a question about an inode whose answer does not depend on its path. Mostly this takes no system call.
  // Only of a plain file or link on the source's own filesystem that is not open.
  std::optional<LastSeen> last_seen(const NodePtr& node);
  // As the table has it, unchecked.
  [[nodiscard]] std::optional<std::string> path_of(const NodePtr& node) const;

  // Finds a name in a directory, and counts a lookup of its node.
  Result<Place> look_up(const Place& directory, const std::string& name);
  // The same where it is known what the name leads to.
  Result<Place> adopt(const Place& directory, const std::string& name, Stored stored);
  Result<Place> adopt_newborn(const Place& directory, const std::string& name, const FormPtr& form);

  // These take stored names, and change the source and the table as one step. They return the inodes that
  // lost their names.
  Result<std::optional<InodeKey>> remove(const Place& directory, const std::string& name, int flags);
  Result<std::optional<InodeKey>> rename(const Place& from, const std::string& old_name, const Place& to,
                                         const std::string& new_name, unsigned flags);

 private:
  struct Occupant {
    InodeKey key;
    NodePtr node;
    SharedFd fd;
  };

  Result<Place> follow_route(const NodePtr& node, int flags, bool nearest = false);
  Result<Place> reach(const NodePtr& node, int flags);
  bool disown_first_wrong_name(const NodePtr& node);
  void disown(const NodePtr& node, const Node::Name& name);
  void check_names(const NodePtr& node);
  bool holds(const NodePtr& node, const Node::Name& name);
  std::optional<Occupant> occupant(const Place& directory, const std::string& name, bool leaving);

  NodeTable& nodes_;
  const bool keep_removed_;
  const std::function<void(const Node::Name&)> on_moved_;
  const Faults faults_ = Faults::from_environment();
  // Shared by those who change names, from the system call to the table's update. Whoever finds the table
  // at odds with the source takes it exclusively, and looks again before mending anything.
  std::shared_mutex renaming_;
};

}  // namespace augurfs
