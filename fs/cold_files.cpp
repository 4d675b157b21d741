#include "fs/cold_files.h"

#include <fcntl.h>

#include "base/path.h"
#include "fs/filesystem.h"
#include "fs/form_change.h"

namespace augurfs {
namespace {

// An inode has a node for each form in which its names show it, and only the latest is found by its key.
std::vector<OpenFilePtr> handles_of_inode(const Filesystem& fs, InodeKey key) {
  std::vector<OpenFilePtr> handles = fs.open_files.all();
  std::erase_if(handles, [&](const OpenFilePtr& handle) { return handle->node->key != key; });
  return handles;
}

// Any other is dropped when the kernel next uses it.
std::vector<NodePtr> nodes_of_inode(const Filesystem& fs, InodeKey key) {
  std::vector<NodePtr> nodes;
  if (NodePtr latest = fs.nodes.find(key)) nodes.push_back(std::move(latest));
  for (const OpenFilePtr& handle : handles_of_inode(fs, key)) {
    if (std::ranges::find(nodes, handle->node) == nodes.end()) nodes.push_back(handle->node);
  }
  return nodes;
}

}  // namespace

ColdFiles::ColdFiles(Filesystem& fs, int state)
    : swap(state, fs.source.fd->get(), fs.times, fs.faults), census(state), fs_(fs) {}

// Whatever a change has come to, returns what is at the site now.
Result<Stored> ColdFiles::take_note(const Site& site, InodeKey directory, const Stored& before) {
  Stored now = TRY(find_stored(site.directory, site.name));
  if (now.name == before.name) return now;
  census.add(now.cold ? Census::Totals::of(now) : -Census::Totals::of(before));
  for (const NodePtr& node : nodes_of_inode(fs_, InodeKey::of(before.st))) {
    if (!node->is(now.st)) continue;
    for (const Node::Name& name : fs_.nodes.names_of(node)) {
      if (name.parent->key != directory || name.name != before.name) continue;
      fs_.nodes.move_name(node, name, {name.parent, now.name});
      node->set_form(Form::of(now));
    }
  }
  return now;
}

void ColdFiles::note_displaced(InodeKey key) {
  const std::vector<NodePtr> nodes = nodes_of_inode(fs_, key);
  const Lock lock(mutex_);
  std::erase_if(displaced_, [](const auto& each) { return each.expired(); });
  displaced_.insert(displaced_.end(), nodes.begin(), nodes.end());
}

bool ColdFiles::is_displaced(const NodePtr& node) {
  const Lock lock(mutex_);
  return std::ranges::any_of(
      displaced_, [&](const auto& each) { return !each.owner_before(node) && !node.owner_before(each); });
}

Result<Census::Totals> ColdFiles::freeze(const std::string& path, const Stat& plain, uint64_t most_bytes,
                                         const std::function<bool()>& interrupted) {
  const Fd directory =
      TRY(open_beneath(fs_.source.fd->get(), std::string(parent_of(path)), O_PATH | O_DIRECTORY));
  const InodeKey key = InodeKey::of(TRY(stat_of(directory.get())));
  const Site site{directory.get(), std::string(base_name(path)), path};
  const Fd prepared = TRY(swap.prepare(site, plain, most_bytes, interrupted));

  const FormChange changing(fs_, key, site.name, InodeKey::of(plain));
  const Status frozen = swap.freeze(site, plain, prepared.get());
  if (!frozen && frozen.error().code == EBUSY) return Failure(frozen.error());
  const auto now = take_note(site, key, {site.name, plain});
  fs_.cache.drop(InodeKey::of(plain));
  std::ignore = fs_.times.flush();
  TRY(Status(frozen));
  return now.map(Census::Totals::of);
}

Status ColdFiles::thaw(const Site& site, Thawing how, std::optional<InodeKey> only) {
  const InodeKey directory = InodeKey::of(TRY(stat_of(site.directory)));
  while (true) {
    const Stored seen = TRY([&] {
      const Gates::Pass pass(fs_.gates, {{name_gate(directory, site.name)}});
      return find_stored(site.directory, site.name);
    }());
    if (!seen.cold || (only && only != InodeKey::of(seen.st))) return {};
    const FormChange changing(fs_, directory, site.name, InodeKey::of(seen.st));
    const Stored cold = TRY(find_stored(site.directory, site.name));
    if (!cold.cold || InodeKey::of(cold.st) != InodeKey::of(seen.st)) continue;

    how.mount_writes_it =
        std::ranges::any_of(handles_of_inode(fs_, InodeKey::of(cold.st)),
                            [](const auto& handle) { return (handle->flags & O_ACCMODE) != O_RDONLY; });
    const Status thawed = swap.thaw(site, cold, how);
    const auto now = take_note(site, directory, cold);
    const InodeKey before = InodeKey::of(cold.st);
    if (!now || InodeKey::of(now->st) != before) note_displaced(before);
    if (now && InodeKey::of(now->st) != before) {
      for (const OpenFilePtr& handle : handles_of_inode(fs_, before)) handle->is_displaced = true;
    }
    std::ignore = fs_.times.flush();
    return now && !now->cold ? Status() : thawed;
  }
}

Status ColdFiles::thaw(const std::string& path, Thawing how) {
  const Fd directory =
      TRY(open_beneath(fs_.source.fd->get(), std::string(parent_of(path)), O_PATH | O_DIRECTORY));
  return thaw({directory.get(), std::string(base_name(path)), path}, how);
}

Status ColdFiles::thaw(const NodePtr& node, uint64_t length) {
  const FormPtr form = node->form();
  const std::optional<ColdLabel> label = node->cold_label();
  if (!label) return {};
  const NodeTable::Names names = fs_.nodes.names_of(node);
  // Each name gets a file of its own, and nothing says which of them is to be cut.
  if (names.size() > 1) length = Thawing::kAll;
  for (const Node::Name& name : names) {
    const Place directory = TRY(fs_.tree.open(name.parent, O_PATH));
    Status status = thaw(site_of(directory, label->name), {length}, node->key);
    if (!status && status.error().code != ENOENT) return status;
    if (node->form() == form) continue;
    // The kernel is about to be told of this truncation. Taken for one beneath the mount, it would cost the
    // call its one retry, which may have been spent.
    Node& thawed = *node;
    const Lock lock(thawed.mutex);
    thawed.size = std::min(thawed.size, length);
    return {};
  }

  const Gates::Pass pass(fs_.gates, {{file_gate(node->key), Gates::Way::alone}});
  if (node->form() != form) return {};
  const Place place = TRY(fs_.tree.locate(node));
  if (place.st.st_nlink > 0 || is_displaced(node)) return fail(ESTALE);
  TRY(swap.thaw_removed(place.fd->get(), *label, length));
  node->set_form(nullptr);
  return {};
}

}  // namespace augurfs
