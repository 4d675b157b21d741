#include "fs/tree.h"

#include <unistd.h>

#include <cstdio>

#include "base/path.h"

namespace augurfs {
namespace {

SharedFd share(Fd fd) { return std::make_shared<const Fd>(std::move(fd)); }

Place child_of(const Place& directory, const std::string& name, NodePtr node, const Stat& st) {
  return {std::move(node),
          nullptr,
          st,
          directory.path ? std::optional(join(*directory.path, name)) : std::nullopt,
          {}};
}

std::string shown_path(const Node& node, std::string stored) {
  const std::optional<ColdLabel> cold = node.cold_label();
  return cold ? join(parent_of(stored), cold->name) : std::move(stored);
}

}  // namespace

// ENOENT if the route leads to no inode or to another.
Result<Place> Tree::follow_route(const NodePtr& node, int flags, bool nearest) {
  NodeTable::Route route = TRY(nodes_.route(node, nearest));
  Place place{node, route.base, {}, {}, route.doubted};
  if (!route.relative.empty() || flags != O_PATH) {
    auto fd = open_beneath(route.base->get(), route.relative, flags);
    if (!fd) return leads_nowhere(fd.error()) && !route.relative.empty() ? fail(ENOENT) : Failure(fd.error());
    place.fd = share(std::move(*fd));
  }
  place.st = TRY(node->stat(place.fd->get()));
  if (!node->is(place.st)) return fail(ENOENT);
  if (route.base_node->id == NodeId::root) place.path = shown_path(*node, std::move(route.relative));
  return place;
}

Result<Place> Tree::reach(const NodePtr& node, int flags) {
  auto place = follow_route(node, flags);
  // A directory on the way may have been closed to us since a process went through it.
  if (!place && place.error().code == EACCES) place = follow_route(node, flags, true);
  return place;
}

bool Tree::holds(const NodePtr& node, const Node::Name& name) {
  const auto directory = reach(name.parent, O_PATH);
  if (!directory) return directory.error().code != ENOENT && directory.error().code != ESTALE;
  // A cold file may have been overwritten with another, or a plain file may have taken its name.
  if (const std::optional<ColdLabel> label = node->cold_label()) {
    const auto now = find_stored(directory->fd->get(), label->name);
    return now ? node->is(now->st) && now->cold == label : !leads_nowhere(now.error());
  }
  const auto st = stat_at(directory->fd->get(), name.name);
  return st ? node->is(*st) : !leads_nowhere(st.error());
}

// Of the names on the way to the node, the one nearest the root that no longer holds.
bool Tree::disown_first_wrong_name(const NodePtr& node) {
  std::optional<std::pair<NodePtr, Node::Name>> wrong;
  for (NodePtr at = node;;) {
    const NodeTable::Names names = nodes_.names_of(at);
    if (names.empty() || holds(at, names.front())) break;
    wrong.emplace(at, names.front());
    at = names.front().parent;
    // With no way to the parent, the names above it are not what stands in the way.
    if (const auto parent = reach(at, O_PATH); !parent && parent.error().code == ESTALE) break;
  }
  if (!wrong) return false;
  disown(wrong->first, wrong->second);
  return true;
}

void Tree::disown(const NodePtr& node, const Node::Name& name) {
  const std::optional<ColdLabel> cold = node->cold_label();
  // First, so that whoever sees the doubt can wait for the name to expire.
  on_moved_(cold ? Node::Name{name.parent, cold->name} : name);
  nodes_.disown_name(node, name);
}

void Tree::check_names(const NodePtr& node) {
  while (disown_first_wrong_name(node)) {
  }
  for (const Node::Name& name : nodes_.names_of(node)) {
    if (!holds(node, name)) disown(node, name);
  }
}

Result<Place> Tree::open(const NodePtr& node, int flags) {
  if (const FormPtr form = node->form(); form && form->crib) {
    const SharedFd fd =
        flags == O_PATH ? form->crib->fd() : share(TRY(reopen(form->crib->fd()->get(), flags)));
    return Place{node, fd, TRY(node->stat(fd->get())), path_of(node), {}};
  }
  if (flags != O_PATH) {
    // What has taken the file's place may be a FIFO, and must not hold us up.
    auto place = follow_route(node, flags | O_NONBLOCK | O_NOCTTY);
    // Where it has had several names, the kernel may have come by one that is gone.
    if (place && place->st.st_nlink == 1 && !nodes_.has_several_names(*node) && !node->is_cold())
      return place;
    // Only an error from the right inode may be passed on.
    const SharedFd opened = place ? place->fd : nullptr;
    Place found = TRY(open(node, O_PATH));
    found.fd = opened ? opened : share(TRY(reopen(found.fd->get(), flags)));
    return found;
  }

  auto place = reach(node, O_PATH);
  bool sound = place || place.error().code != ENOENT;
  if (sound && (!place || !S_ISDIR(node->type))) {
    const NodeTable::Names names = nodes_.names_of(node);
    sound = (names.size() < 2 && !node->is_cold()) ||
            std::ranges::all_of(names, [&](const Node::Name& name) { return holds(node, name); });
  }
  if (!sound) {
    const std::unique_lock lock(renaming_);
    check_names(node);
    place = reach(node, O_PATH);
  }
  if (!place && place.error().code == ENOENT) return fail(ESTALE);
  if (place && S_ISDIR(node->type) && place->path) nodes_.remember_directory(node, place->fd);
  return place;
}

Result<Place> Tree::locate(const NodePtr& node) {
  SharedFd fd = nodes_.open_file_of(node);
  if (!fd) return open(node, O_PATH);
  const Stat st = TRY(node->stat(fd->get()));
  return Place{node, std::move(fd), st, {}, {}};
}

std::optional<LastSeen> Tree::last_seen(const NodePtr& node) {
  if (S_ISDIR(node->type) || node->form()) return std::nullopt;
  std::optional<Node::Name> name = nodes_.name_if_closed(*node);
  if (!name) return std::nullopt;
  if (auto recent = nodes_.recent_directory(name->parent->id))
    return LastSeen{std::move(recent->second), std::move(name->name)};
  auto directory = open(name->parent, O_PATH);
  return directory ? std::optional(LastSeen{std::move(directory->fd), std::move(name->name)}) : std::nullopt;
}

std::optional<std::string> Tree::path_of(const NodePtr& node) const {
  auto route = nodes_.route(node);
  if (!route || route->base_node->id != NodeId::root) return std::nullopt;
  return shown_path(*node, std::move(route->relative));
}

Result<Place> Tree::look_up(const Place& directory, const std::string& name) {
  return adopt(directory, name, TRY(find_stored(directory.fd->get(), name)));
}

Result<Place> Tree::adopt(const Place& directory, const std::string& name, Stored stored) {
  const NodePtr known = nodes_.find(InodeKey::of(stored.st));
  const FormPtr form = known ? known->form() : nullptr;
  // Renamed beneath the mount to or from a cold name, an inode means other bytes, and gets another node.
  if (known && (form ? form->cold != stored.cold || form->crib : stored.cold.has_value())) {
    const NodePtr node = nodes_.add_node({directory.node, stored.name}, stored.st);
    node->set_form(Form::of(stored));
    return child_of(directory, name, node, as_plain(stored.st, stored.cold));
  }
  NodePtr node = nodes_.look_up({directory.node, stored.name}, stored.st);
  if (!node) {
    // A hard link, or a move: either beneath the mount, or through it and just now.
    const std::unique_lock lock(renaming_);
    const Stat now = TRY(stat_at(directory.fd->get(), stored.name));
    if (InodeKey::of(now) != InodeKey::of(stored.st) && (stored.cold || looks_cold(name)))
      return fail(ESTALE);
    stored.st = now;
    if (const NodePtr other = nodes_.find(InodeKey::of(now))) check_names(other);
    node = TRY(nodes_.add_name({directory.node, stored.name}, now));
  }
  if (stored.cold && !node->is_cold()) node->set_form(Form::of(stored));
  return child_of(directory, name, std::move(node), as_plain(stored.st, stored.cold));
}

Result<Place> Tree::adopt_newborn(const Place& directory, const std::string& name, const FormPtr& form) {
  const Stat st = form->crib->renumbered(TRY(stat_of(form->crib->fd()->get())));
  const NodePtr known = nodes_.find(InodeKey::of(st));
  NodePtr node = known && known->form() == form ? nodes_.look_up({directory.node, name}, st) : nullptr;
  if (!node) node = nodes_.add_node({directory.node, name}, st);
  node->set_form(form);
  return child_of(directory, name, std::move(node), st);
}

std::optional<Tree::Occupant> Tree::occupant(const Place& directory, const std::string& name, bool leaving) {
  SharedFd fd;
  if (leaving && keep_removed_) {
    if (auto opened = open_at(directory.fd->get(), name, O_PATH | O_NOFOLLOW)) fd = share(std::move(*opened));
  }
  const auto st = fd ? stat_of(fd->get()) : stat_at(directory.fd->get(), name);
  if (!st) return std::nullopt;
  NodePtr node = nodes_.find(InodeKey::of(*st));
  if (node && !node->is(*st)) node = nullptr;
  return Occupant{InodeKey::of(*st), std::move(node), std::move(fd)};
}

Result<std::optional<InodeKey>> Tree::remove(const Place& directory, const std::string& name, int flags) {
  const std::shared_lock lock(renaming_);
  const std::optional<Occupant> removed = occupant(directory, name, true);
  TRY(check(unlinkat(directory.fd->get(), name.c_str(), flags)));
  if (!removed) return std::nullopt;
  if (removed->node) nodes_.remove_name(removed->node, {directory.node, name}, removed->fd);
  return removed->key;
}

Result<std::optional<InodeKey>> Tree::rename(const Place& from, const std::string& old_name, const Place& to,
                                             const std::string& new_name, unsigned flags) {
  const std::shared_lock lock(renaming_);
  const bool exchange = (flags & RENAME_EXCHANGE) != 0;
  const std::optional<Occupant> moved = occupant(from, old_name, false);
  const std::optional<Occupant> displaced = occupant(to, new_name, !exchange);
  const Node::Name before{from.node, old_name};
  const Node::Name after{to.node, new_name};
  const Ledger::Entry there = nodes_.foresee_name(moved ? moved->node : nullptr, after);
  const Ledger::Entry back = nodes_.foresee_name(exchange && displaced ? displaced->node : nullptr, before);
  TRY(check(renameat2(from.fd->get(), old_name.c_str(), to.fd->get(), new_name.c_str(), flags)));
  std::ignore = faults_.at("rename.done");
  // Renaming one link of a file onto another does nothing.
  if (moved && displaced && moved->key == displaced->key) return std::nullopt;

  if (moved && moved->node) nodes_.move_name(moved->node, before, after);
  if (!displaced) return std::nullopt;
  if (displaced->node && exchange) nodes_.move_name(displaced->node, after, before);
  if (displaced->node && !exchange) nodes_.remove_name(displaced->node, after, displaced->fd);
  return exchange ? std::nullopt : std::optional(displaced->key);
}

}  // namespace augurfs
