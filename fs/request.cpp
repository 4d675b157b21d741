#include "fs/request.h"

#include <sys/xattr.h>

#include "base/filesystem_kind.h"
#include "base/path.h"
#include "fs/rights.h"

namespace augurfs {
namespace {

constexpr auto kLongestFromMemory = 250us;

double timeout(bool leased) {
  return leased ? std::chrono::duration<double>(Leases::kTerm).count()
                : std::chrono::duration<double>(kKernelTimeout).count();
}

}  // namespace

Request::Request(fuse_req_t request)
    : fs(*static_cast<Filesystem*>(fuse_req_userdata(request))),
      caller(*fuse_req_ctx(request)),
      request_(request) {}

Request::Remedy Request::enter_file(const NodePtr& node, const Intent& intent) {
  if (!S_ISREG(node->type)) return nullptr;
  enter(file_gate(node->key));
  const FormPtr form = node->form();
  if (form && form->cold && intent.inflate)
    return [this, node, length = *intent.inflate] { return fs.cold.thaw(node, length); };
  if (form && form->crib && intent.grows_to > form->allowance)
    return [this, node] { return fs.births.settle(node); };
  return nullptr;
}

Request::Remedy Request::enter_to_make(const Place& directory, const char* name) {
  if (fs.source.hides(directory.node->key, name)) return [] { return fail(EPERM); };
  enter(name_gate(directory.node->key, name));
  // A cold file gives up its stored name to whoever wants it.
  const std::optional<std::string> holder = shown_name(directory.fd->get(), name);
  if (!holder) return nullptr;
  return [this, site = site_of(directory, *holder)] { return fs.cold.thaw(site); };
}

Status Request::enter_when_clear(const std::function<Remedy()>& attempt) {
  while (const Remedy remedy = attempt()) {
    leave_gates();
    TRY(remedy());
  }
  return {};
}

Status Request::use(const NodePtr& node, const Intent& intent) {
  return enter_when_clear([&] { return enter_file(node, intent); });
}

Status Request::use(const OpenFile& file, const Intent& intent) {
  if (!file.may_change_form) return {};
  const auto is_lost = [&] { return intent.inflate && file.is_displaced; };
  if (!is_lost()) TRY(use(file.node, intent));
  return is_lost() ? fail(ESTALE) : Status();
}

Result<Place> Request::inode(fuse_ino_t id, const Intent& intent) {
  const NodePtr node = TRY(fs.nodes.get(NodeId{id}));
  TRY(use(node, intent));
  auto place = fs.tree.locate(node);
  const SharedFd found = place ? nullptr : fs.retries.found_by(thread(), node->id);
  if (!found) return place;
  return Place{node, found, TRY(node->stat(found->get())), {}, {}};
}

std::optional<LastSeen> Request::last_seen(const NodePtr& node) {
  if (fs.source.shared || !use(node, Intent::kLook)) return std::nullopt;
  return fs.tree.last_seen(node);
}

Result<Place> Request::inode_to_change(fuse_ino_t id, const Intent& intent, bool goes_on) {
  Place place = TRY(inode(id, intent));
  // A call through a descriptor is not repeated, and the kernel opens special files without us.
  const mode_t type = place.node->type;
  if ((S_ISREG(type) || S_ISDIR(type) || S_ISLNK(type)) && !fs.nodes.open_file_of(place.node))
    TRY(confirm_path(place, {.goes_on = goes_on ? std::optional(place.node->id) : std::nullopt}));
  if (S_ISDIR(place.st.st_mode)) {
    // Afterwards they might not get in, and would undo a time that is being set.
    TRY(fs.births.settle_directory(place.node->key));
    fs.times.make_true(place.fd->get());
  }
  return place;
}

Status Request::confirm_path(const Place& place, const Retries::Call& call) {
  const bool in_doubt =
      place.doubted && (fs.retries.first_notice(thread(), *place.doubted) || place.doubted == place.node->id);
  return fs.retries.asks_again(thread(), in_doubt, call) ? fail(ESTALE) : Status();
}

Result<Place> Request::directory(fuse_ino_t id) {
  Place place = TRY(fs.tree.open(TRY(fs.nodes.get(NodeId{id})), O_PATH));
  if (place.doubted && fs.retries.first_notice(thread(), *place.doubted)) {
    return fail(ESTALE);
  }
  TRY(rights::check_access(*this, place, W_OK | X_OK));
  return place;
}

Result<Place> Request::directory_for(fuse_ino_t id, const char* name) {
  Place place = TRY(directory(id));
  TRY(enter_when_clear([&] { return enter_to_make(place, name); }));
  return place;
}

Result<Place> Request::open(fuse_ino_t id, int flags, const Intent& intent) {
  const NodePtr node = TRY(fs.nodes.get(NodeId{id}));
  const std::optional<Retries::SecondTry> second_try = fs.retries.finish(thread(), node->id);
  const Status usable = use(node, intent);
  auto place = usable ? fs.tree.open(node, flags) : Failure(usable.error());
  if (fs.source.is_remote(node->key))
    place = fs.revalidator.opened(std::move(place), flags, second_try.has_value());
  const bool gone = !place && place.error().code == ESTALE;

  if (!second_try) {
    // A moved directory on the way needs only one retry to be put right, whichever call has made it.
    const auto doubted = [&] {
      return place->doubted &&
             (place->doubted == node->id || fs.retries.first_notice(thread(), *place->doubted));
    };
    if (!gone && (!place || !(doubted() || misjudged(*place)))) return place;
    fs.retries.begin(thread(), node->id);
    return fail(ESTALE);
  }
  fs.retries.first_notice(thread(), node->id);
  if (const auto doubted = place ? place->doubted : std::nullopt) fs.retries.first_notice(thread(), *doubted);
  if (!gone || !usable || !second_try->found) return place;
  const SharedFd fd = flags == O_PATH
                          ? second_try->found
                          : std::make_shared<const Fd>(TRY(reopen(second_try->found->get(), flags)));
  return Place{node, fd, TRY(node->stat(fd->get())), {}, {}};
}

Result<Place> Request::symlink(fuse_ino_t id) {
  return fs.retries.in_progress(thread()) ? inode(id) : open(id, O_PATH);
}

bool Request::misjudged(const Place& place) {
  Node& node = *place.node;
  const Lock lock(node.mutex);
  return S_ISREG(node.type) && static_cast<uint64_t>(place.st.st_size) != node.size;
}

Result<ActingAs> Request::act_as(uid_t uid, gid_t gid) const {
  if (fs.uid != 0 || (uid == fs.uid && gid == fs.gid)) return ActingAs();
  return ActingAs::user(uid, gid, std::nullopt);
}

std::vector<gid_t> Request::groups() const {
  std::vector<gid_t> groups(static_cast<size_t>(std::max(0, fuse_req_getgroups(request_, 0, nullptr))));
  const int count = fuse_req_getgroups(request_, static_cast<int>(groups.size()), groups.data());
  groups.resize(std::min(groups.size(), static_cast<size_t>(std::max(0, count))));
  return groups;
}

Result<ActingAs> Request::act_as_caller(bool with_groups) const {
  if (!with_groups || fs.uid != 0 || caller.uid == 0) return act_as(caller.uid, caller.gid);
  return ActingAs::user(caller.uid, caller.gid, groups());
}

bool Request::may_leave_inode(const Place& cold) const {
  return cold.st.st_nlink > 1 || fs.source.shared || filesystem_kind(cold.fd->get()) != FilesystemKind::local;
}

bool Request::can_inflate(const Stat& cold) const {
  return fs.uid == 0 || cold.st_uid == fs.uid || fs.source.shared;
}

mode_t Request::creation_mode(const Place& directory, mode_t mode) const {
  if ((mode & caller.umask) == 0) return mode;
  const bool has_default_acl =
      getxattr(proc_path(directory.fd->get()).c_str(), "system.posix_acl_default", nullptr, 0) > 0;
  return has_default_acl ? mode : mode & ~caller.umask;
}

std::optional<Event> Request::event(Op op, std::optional<std::string> path) {
  if (!path) return std::nullopt;
  const bool had_to_wait = waited();
  Callers::Caller who = fs.callers.identify(thread(), has_access(op));
  return Event{.time = wall_now(),
               .pid = who.process,
               .ppid = who.parent,
               .uid = who.uid.value_or(Uid{caller.uid}),
               .gid = caller.gid,
               .exe = std::move(who.exe),
               .op = op,
               .path = std::move(*path),
               .waited = had_to_wait};
}

void Request::record(const std::optional<Event>& event) const {
  if (event) fs.record(*event);
}

void Request::record_pair(Op op, std::optional<std::string> path, const std::optional<std::string>& target) {
  std::optional<Event> made = event(op, std::move(path));
  if (made) made->target = target.value_or("");
  record(made);
}

bool Request::waited() const { return age() > kLongestFromMemory; }

Stat Request::tell(const Place& place) const {
  Node& node = *place.node;
  const Lock lock(node.mutex);
  const bool first_time = node.told_access.mode == 0;
  node.told = FileVersion::of(place.st);
  rights::note_told(node, place.st);
  if (node.size != node.told.size) node.earlier_size = std::exchange(node.size, node.told.size);
  if (first_time && node.earlier_size != Node::kSizeUnknown) node.earlier_size = node.size;
  return fs.source.shown(fs.times.shown(place.st));
}

fuse_entry_param Request::entry_for(const Place& place, bool leased) const {
  fuse_entry_param entry{};
  entry.ino = static_cast<fuse_ino_t>(place.node->id);
  entry.attr = tell(place);
  entry.attr_timeout = entry.entry_timeout = timeout(leased);
  // The kernel decides some things by two names leading to one inode, such as that a rename has nothing to
  // do.
  if (!leased && S_ISREG(place.st.st_mode) && place.st.st_nlink > 1) entry.entry_timeout = 0;
  return entry;
}

void Request::reply_entry(const Place& place, bool leased) {
  const fuse_entry_param entry = entry_for(place, leased);
  if (fuse_reply_entry(take(), &entry) != 0) fs.forget(place.node->id, 1);
}

void Request::reply_missing_for_long() {
  fuse_entry_param entry{};
  entry.entry_timeout = timeout(true);
  fuse_reply_entry(take(), &entry);
}

void Request::reply_attributes(const Place& place, bool leased) {
  const Stat st = tell(place);
  fuse_reply_attr(take(), &st, timeout(leased));
}

std::optional<std::string> child_path(const Place& directory, std::string_view name) {
  if (!directory.path) return std::nullopt;
  return join(*directory.path, name);
}

}  // namespace augurfs
