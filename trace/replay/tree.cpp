#include "trace/replay/tree.h"

#include <sys/stat.h>

#include <climits>

#include "base/checksum.h"
#include "base/path.h"
#include "base/text.h"
#include "trace/replay/confinement.h"

namespace augurfs::replay {
namespace {

// As in Linux.
constexpr int kMostLinksFollowed = 40;

}  // namespace

bool follows_last(const Operation& operation) {
  switch (operation.verb) {
    case Verb::unlink:
    case Verb::rmdir:
    case Verb::rename:
    case Verb::exchange:
    case Verb::symlink:
    case Verb::mkdir:
    case Verb::mknod:
    case Verb::readlink: return false;
    default:
      return operation.path.ends_with('/') || (operation.follows && !operation.has(OpenFlag::kExclusive));
  }
}

Tree::Tree() : files_(2) { (*this)[FileNumber::root].type = S_IFDIR; }

void Tree::use_name(const Place& place, bool changes) {
  uses_.push_back({hash64(place.name, static_cast<uint64_t>(place.directory)) << 2U, changes});
}

void Tree::use_file(FileNumber file, bool changes) {
  uses_.push_back({static_cast<uint64_t>(file) << 2U | 2U, changes});
}

bool Tree::is_directory(FileNumber file) { return S_ISDIR((*this)[file].type); }

FileNumber Tree::file_of(Handle handle) const {
  const auto found = handles_.find(handle);
  return found == handles_.end() ? FileNumber::none : found->second;
}

Tree::Place Tree::walk(std::string_view path, bool follows) {
  if (path.size() >= PATH_MAX) return {.error = ENAMETOOLONG};
  std::vector<std::string_view> ahead = split(path, '/');
  std::ranges::reverse(ahead);
  Place place{.file = FileNumber::root};
  for (int links = 0; !ahead.empty();) {
    File& directory = (*this)[place.file];
    if (directory.type == 0) directory.type = S_IFDIR;
    if (!S_ISDIR(directory.type)) return {.error = ENOTDIR};
    const std::string_view name = ahead.back();
    ahead.pop_back();
    if (name.size() > NAME_MAX) return {.error = ENAMETOOLONG};
    if (name == "." || name == "..") {
      place = {.file = name == "." ? place.file : directory.parent};
      continue;
    }
    const auto entry = directory.entries.find(name);
    place = {0, place.file, std::string(name),
             entry == directory.entries.end() ? FileNumber::none : entry->second};
    use_name(place, false);
    if (place.file == FileNumber::none) {
      place.error = ahead.empty() ? 0 : ENOENT;
      place.rest.assign(ahead.begin(), ahead.end());
      break;
    }
    if (ahead.empty() && !follows) break;
    File& file = (*this)[place.file];
    file.followed = true;
    if (!S_ISLNK(file.type)) continue;
    if (++links > kMostLinksFollowed) return {.error = ELOOP};
    const std::vector<std::string_view> names = split(file.target, '/');
    ahead.insert(ahead.end(), names.rbegin(), names.rend());
    place = {.file = file.target.starts_with('/') ? FileNumber::root : place.directory};
  }
  return place;
}

bool Tree::passes(std::string_view path, bool follows, std::string_view top_name) {
  uses_.clear();
  use_name({.name = std::string(top_name)}, false);
  walk(path, follows);
  const bool found = std::ranges::count(uses_, uses_.front().key, &Use::key) > 1;
  uses_.clear();
  return found;
}

size_t Tree::depth_of(FileNumber directory) const {
  size_t depth = 0;
  for (; directory != FileNumber::root; directory = files_[static_cast<size_t>(directory)].parent) ++depth;
  return depth;
}

std::vector<std::pair<std::string, std::string>> Tree::outward_links() const {
  std::vector<std::pair<std::string, std::string>> links;
  std::vector<std::pair<FileNumber, std::string>> ahead{{FileNumber::root, ""}};
  while (!ahead.empty()) {
    const auto [directory, path] = std::move(ahead.back());
    ahead.pop_back();
    for (const auto& [name, number] : files_[static_cast<size_t>(directory)].entries) {
      const File& file = files_[static_cast<size_t>(number)];
      if (S_ISDIR(file.type) && path.size() < PATH_MAX) ahead.emplace_back(number, join(path, name));
      if (S_ISLNK(file.type) && inward_target(file.target, depth_of(directory)) != file.target)
        links.emplace_back(join(path, name), file.target);
    }
  }
  return links;
}

void Tree::bind(const Place& place, FileNumber file) {
  File& directory = (*this)[place.directory];
  if (std::exchange(directory.entries[place.name], file) != FileNumber::none) --directory.children;
  if (file != FileNumber::none) {
    ++directory.children;
    (*this)[file].parent = place.directory;
  }
  use_name(place, true);
}

FileNumber Tree::add(const Place& place, File file) {
  const auto number = static_cast<FileNumber>(files_.size());
  files_.push_back(std::move(file));
  bind(place, number);
  return number;
}

Tree::Outcome Tree::open(const Operation& operation) {
  const Place place = walk(operation.path, follows_last(operation));
  if (place.error != 0) return {place.error};
  const bool may_create = operation.creation != Creation::never;
  if (may_create && operation.path.ends_with('/')) return {EISDIR};
  Outcome outcome{0, place.file, place.file == FileNumber::none};
  if (outcome.created) {
    if (!may_create) return {ENOENT};
    outcome.file = add(place, {.type = S_IFREG});
  } else if (may_create && operation.has(OpenFlag::kExclusive)) {
    return {EEXIST};
  }
  File& file = (*this)[outcome.file];
  const bool truncates = operation.has(OpenFlag::kTruncate);
  if (!S_ISDIR(file.type) && (operation.wants_directory || operation.path.ends_with('/'))) return {ENOTDIR};
  if (S_ISLNK(file.type)) return {ELOOP};
  if (S_ISDIR(file.type) && (may_create || truncates || operation.opens_to_write())) return {EISDIR};

  if (truncates) file.size = 0;
  if (operation.range.length > 0) file.size = std::max(file.size, operation.range.end());
  use_file(outcome.file, truncates || operation.range.length > 0);
  if (operation.handle != Handle::none) handles_[operation.handle] = outcome.file;
  return outcome;
}

Tree::Outcome Tree::make(const Operation& operation) {
  const Place place = walk(operation.path, false);
  if (place.error != 0) return {place.error};
  if (place.file != FileNumber::none) return {EEXIST};
  File file{.type = S_IFDIR};
  if (operation.verb == Verb::symlink)
    file = {.type = S_IFLNK, .target = inward_target(operation.target, depth_of(place.directory))};
  if (operation.verb == Verb::mknod) file.type = S_ISREG(operation.seen.type) ? S_IFREG : S_IFIFO;
  return {0, add(place, std::move(file)), true};
}

int Tree::remove(const Operation& operation) {
  const Place place = walk(operation.path, false);
  if (place.error != 0) return place.error;
  if (place.file == FileNumber::none) return ENOENT;
  use_name(place, true);
  if (is_directory(place.file) != (operation.verb == Verb::rmdir))
    return is_directory(place.file) ? EISDIR : ENOTDIR;
  if (place.name.empty()) return EINVAL;
  if ((*this)[place.file].children > 0) return ENOTEMPTY;
  bind(place, FileNumber::none);
  return 0;
}

int Tree::refusal_to_move(const Operation& operation, const Place& from, const Place& to) {
  const auto holds = [&](FileNumber directory, FileNumber below) {
    while (below != directory && below != FileNumber::root) below = (*this)[below].parent;
    return below == directory;
  };
  if (from.name.empty() || to.name.empty()) return EBUSY;
  if (holds(from.file, to.directory)) return EINVAL;
  if (to.file == FileNumber::none) return operation.verb == Verb::exchange ? ENOENT : 0;
  if (operation.verb == Verb::exchange) return holds(to.file, from.directory) ? EINVAL : 0;
  if (operation.has(OpenFlag::kExclusive)) return EEXIST;
  if (to.file == from.file) return 0;
  if (holds(to.file, from.directory)) return ENOTEMPTY;
  if (is_directory(from.file) != is_directory(to.file)) return is_directory(to.file) ? EISDIR : ENOTDIR;
  return (*this)[to.file].children > 0 ? ENOTEMPTY : 0;
}

int Tree::relink(const Operation& operation) {
  const Place from = walk(operation.path, follows_last(operation));
  const Place to = walk(operation.target, false);
  if (from.error != 0) return from.error;
  if (operation.verb == Verb::link && from.file == FileNumber::none) return ENOENT;
  if (to.error != 0) return to.error;
  if (from.file == FileNumber::none) return ENOENT;
  use_name(to, true);
  if (operation.verb == Verb::link) {
    if (to.file != FileNumber::none) return EEXIST;
    if (is_directory(from.file)) return EPERM;
  } else {
    if (const int error = refusal_to_move(operation, from, to); error != 0 || from.file == to.file)
      return error;
    bind(from, operation.verb == Verb::exchange ? to.file : FileNumber::none);
  }
  bind(to, from.file);
  return 0;
}

int Tree::act_on(FileNumber number, const Operation& operation) {
  File& file = (*this)[number];
  const Verb verb = operation.verb;
  const Range& range = operation.range;
  use_file(number, verb == Verb::write || verb == Verb::truncate || verb == Verb::chmod);
  if (verb == Verb::readlink) return S_ISLNK(file.type) ? 0 : EINVAL;
  if (verb == Verb::list || operation.wants_directory || operation.path.ends_with('/'))
    return S_ISDIR(file.type) ? 0 : ENOTDIR;
  if (verb != Verb::read && verb != Verb::write && verb != Verb::truncate) return 0;
  if (S_ISDIR(file.type)) return EISDIR;
  if (S_ISLNK(file.type)) return ELOOP;
  if (verb == Verb::truncate) file.size = range.length;
  if (operation.at_most || range.length == 0) return 0;
  if (verb == Verb::write) {
    const uint64_t end = operation.has(OpenFlag::kAppend) ? file.size + range.length : range.end();
    file.size = std::max(file.size, std::min(end, Operation::kLargestSize));
  }
  return verb == Verb::read && range.end() > file.size ? kShortRead : 0;
}

Tree::Outcome Tree::apply(const Operation& operation) {
  uses_.clear();
  const Verb verb = operation.verb;
  if (operation.handle != Handle::none)
    uses_.push_back({key_of(operation.handle), verb == Verb::open || verb == Verb::close});
  if (verb == Verb::open) return open(operation);
  if (verb == Verb::mkdir || verb == Verb::symlink || verb == Verb::mknod) return make(operation);
  if (verb == Verb::unlink || verb == Verb::rmdir) return {remove(operation)};
  if (has_second_path(verb)) return {relink(operation)};
  if (verb == Verb::close) {
    handles_.erase(operation.handle);
    return {};
  }
  FileNumber file = file_of(operation.handle);
  if (file == FileNumber::none) {
    const Place place = walk(operation.path, follows_last(operation));
    if (place.file == FileNumber::none) return {place.error != 0 ? place.error : ENOENT};
    file = place.file;
  }
  return {act_on(file, operation), file};
}

}  // namespace augurfs::replay
