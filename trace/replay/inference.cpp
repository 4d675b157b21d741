// What must have been there before the trace.

#include "trace/replay/inference.h"

#include <fmt/core.h>
#include <sys/stat.h>

#include <climits>
#include <utility>

#include "base/checksum.h"
#include "base/path.h"

namespace augurfs::replay {
namespace {

// About the median of real files.
constexpr uint64_t kGuessedSize = 4 * kKiB;

std::string text_for_link(const std::string& path, const std::string& target) {
  return target.empty() ? fmt::format("unknown-target-{:08x}", hash32(path)) : target;
}

bool makes_name(const Operation& operation) {
  const Verb verb = operation.verb;
  return verb == Verb::mkdir || verb == Verb::symlink || verb == Verb::mknod ||
         operation.creation != Creation::never;
}

// The type that the outcome shows the file to have, or 0.
uint32_t type_shown_by(const Operation& operation) {
  const Verb verb = operation.verb;
  if (operation.error == ENOTDIR) return S_IFREG;
  if (operation.error == EISDIR || operation.wants_directory || operation.path.ends_with('/')) return S_IFDIR;
  if (verb == Verb::list || verb == Verb::rmdir) return S_IFDIR;
  if (operation.seen.type != 0 && !S_ISLNK(operation.seen.type)) return operation.seen.type;
  const bool uses_data = verb == Verb::read || verb == Verb::write || verb == Verb::truncate;
  return uses_data || verb == Verb::unlink || (verb == Verb::open && operation.access != Access::read)
             ? S_IFREG
             : 0;
}

}  // namespace

Inference::Inference(KnownLinks& links) : links_(links) { facts(FileNumber::root).origin = Origin::before; }

Inference::Facts& Inference::facts(FileNumber file) {
  facts_.resize(tree_.size());
  return facts_[static_cast<size_t>(file)];
}

// Whether nothing so far rules out that the absent name was there.
bool Inference::is_undecided(const Tree::Place& place) {
  if (place.file != FileNumber::none || place.name.empty()) return false;
  const Facts& directory = facts(place.directory);
  return directory.origin == Origin::before && !tree_[place.directory].entries.contains(place.name) &&
         directory.path.size() + place.name.size() + 1 < PATH_MAX &&
         std::cmp_less(std::ranges::count(directory.path, '/') + 1, kDeepestPath);
}

FileNumber Inference::add_old(const Tree::Place& place) {
  std::string path = join(facts(place.directory).path, place.name);
  Tree::File file;
  if (const auto link = links_.find(path); link != links_.end())
    file = {.type = S_IFLNK, .target = text_for_link(path, link->second)};
  const FileNumber number = tree_.add(place, std::move(file));
  facts(number) = {.origin = Origin::before, .path = std::move(path)};
  return number;
}

Tree::Place Inference::require(std::string_view path, bool follows, bool only_parent) {
  while (true) {
    Tree::Place place = tree_.walk(path, follows);
    if (!is_undecided(place) || (only_parent && place.error == 0)) return place;
    // A run of new directories needs no walk from the root for each.
    for (FileNumber file = add_old(place); place.rest.size() > 1 && tree_[file].type == 0;
         file = add_old(place)) {
      tree_[file].type = S_IFDIR;
      place.directory = file;
      place.name = std::move(place.rest.back());
      place.rest.pop_back();
      if (place.name == "." || place.name == ".." || place.name.size() > NAME_MAX || !is_undecided(place))
        break;
    }
  }
}

void Inference::settle_type(FileNumber file, uint32_t type) {
  if (file == FileNumber::none || type == 0) return;
  uint32_t& known = tree_[file].type;
  // That it is read or written does not make it a regular file.
  if (known == 0 || (S_ISREG(known) && !S_ISDIR(type) && facts(file).origin != Origin::made)) known = type;
}

void Inference::require_child(FileNumber directory) {
  if (!S_ISDIR(tree_[directory].type) || tree_[directory].children > 0) return;
  if (const Tree::Place place{.directory = directory, .name = "unknown-entry"}; is_undecided(place))
    add_gap(survey_.gaps, "name: a directory is not empty, and this stands for what it holds",
            facts(add_old(place)).path);
}

// It binds nothing: if the name is used later without being made, one of the two has to differ in a replay.
void Inference::note_absence(const Operation& operation) {
  const Tree::Place place = tree_.walk(operation.path, follows_last(operation));
  if (!is_undecided(place)) return;
  std::string path = join(facts(place.directory).path, place.name);
  for (auto name = place.rest.rbegin(); name != place.rest.rend() && path.size() < PATH_MAX; ++name) {
    searched_.insert(hash64(path));
    path.append("/").append(*name);
  }
  missed_.insert(hash64(path));
}

void Inference::note_link(FileNumber file, const std::string& target) {
  const Facts& known = facts(file);
  if (known.origin != Origin::before || file == FileNumber::root) return;
  const auto [link, added] = links_.try_emplace(known.path, target);
  if (!added && (target.empty() || !link->second.empty())) return;
  link->second = target;
  Tree::File& node = tree_[file];
  found_link_late_ = found_link_late_ || node.followed || S_ISDIR(node.type);
  if (S_ISDIR(node.type)) return;
  node.type = S_IFLNK;
  node.target = text_for_link(known.path, target);
}

void Inference::assume_use(const Operation& operation) {
  const int error = operation.error;
  const Verb verb = operation.verb;
  FileNumber file = tree_.file_of(operation.handle);
  if (file == FileNumber::none) {
    const bool about_last = operation.wants_directory || operation.path.ends_with('/') ||
                            verb == Verb::rmdir || verb == Verb::list;
    file = error == ENOTDIR && !about_last ? require(parent_of(operation.path), true).file
                                           : require(operation.path, follows_last(operation)).file;
  }
  if (file == FileNumber::none) return;
  const bool is_link =
      error == ELOOP || S_ISLNK(operation.seen.type) || (verb == Verb::readlink && error == 0);
  if (is_link && !follows_last(operation))
    return note_link(file, verb == Verb::readlink ? operation.target : "");
  settle_type(file, type_shown_by(operation));
  if (error == ENOTEMPTY) require_child(file);
}

void Inference::assume_second_path(const Operation& operation) {
  const int error = operation.error;
  const FileNumber from = require(operation.path, follows_last(operation)).file;
  const FileNumber to = require(operation.target, false, error == 0 && operation.verb != Verb::exchange).file;
  if (operation.verb == Verb::exchange) return;
  const bool of_directories = error == ENOTEMPTY || (error == 0 && S_ISDIR(tree_[to].type));
  if (of_directories || error == ENOTDIR) settle_type(from, S_IFDIR);
  if (of_directories || error == EISDIR) settle_type(to, S_IFDIR);
  if (error == ENOTEMPTY) require_child(to);
}

void Inference::assume(const Operation& operation) {
  const int error = operation.error;
  if (operation.verb == Verb::close) return;
  if (error == ENOENT) return note_absence(operation);
  if (has_second_path(operation.verb)) return assume_second_path(operation);
  if (!makes_name(operation) || (error != 0 && error != EEXIST)) return assume_use(operation);

  const bool was_there =
      error == EEXIST || (operation.creation == Creation::if_absent && is_kernel_path(operation.path));
  const FileNumber file = require(operation.path, follows_last(operation), !was_there).file;
  if (file != FileNumber::none && operation.verb == Verb::mkdir) searched_.insert(hash64(facts(file).path));
}

void Inference::observe(const Operation& operation) {
  index_ = survey_.operations++;
  if (index_ == 0) first_time_ = operation.time;
  survey_.has_clock = survey_.has_clock || operation.time != first_time_;
  survey_.has_parents = survey_.has_parents || operation.actor.ppid != Pid{};
  survey_.last_of_thread[operation.actor.thread] = index_;
  const std::string_view reason = reason_to_skip(operation);
  if (reason == kTooDeep) add_gap(survey_.gaps, "a path more than 256 names deep: left out", operation.path);
  if (!reason.empty() || learn_in_hindsight(operation)) return;

  assume(operation);
  std::string doubtful_path;
  if (operation.creation == Creation::if_absent && !operation.has(OpenFlag::kTruncate)) {
    if (const Tree::Place place = tree_.walk(operation.path, follows_last(operation)); is_undecided(place))
      doubtful_path = join(facts(place.directory).path, place.name);
  }
  const Tree::Outcome outcome = tree_.apply(operation);
  if (outcome.created) ++survey_.created;
  if (outcome.created && !doubtful_path.empty() && !missed_.contains(hash64(doubtful_path)))
    facts(outcome.file) = {.origin = Origin::doubtful, .path = std::move(doubtful_path)};
  if (operation.error == 0 && outcome.error <= 0 && outcome.file != FileNumber::none)
    learn(operation, outcome);
}

SnapshotEntry Inference::entry_of(FileNumber file) {
  const Facts& known = facts(file);
  const auto gap = [&](std::string_view kind) { add_gap(survey_.gaps, kind, known.path); };
  SnapshotEntry entry{.path = known.path, .type = tree_[file].type, .opened = known.opened};
  if (entry.type == 0 && searched_.contains(hash64(known.path))) entry.type = S_IFDIR;
  if (known.path.starts_with("orphan-") && parent_of(known.path).empty())
    gap("name and parent: attached at the root");
  if (S_ISLNK(entry.type)) {
    entry.target = tree_[file].target;
    if (links_[known.path].empty()) gap("text of a symbolic link: it leads to a stand-in");
    return entry;
  }
  if (!known.first_permissions) gap("mode: given 644, or 755 to a directory or program");
  const bool runs = S_ISDIR(entry.type) || known.executed;
  entry.permissions = known.first_permissions.value_or(runs ? 0755 : 0644) |
                      (S_ISDIR(entry.type) ? S_IRWXU : known.needed_permissions);
  if (S_ISDIR(entry.type)) return entry;

  if (entry.type == 0) gap("type: made a regular file");
  if (entry.type == 0) entry.type = S_IFREG;
  if (!S_ISREG(entry.type)) {
    gap("device, pipe or socket: an empty file stands in");
    return entry;
  }
  const std::optional<uint64_t> size = known.story.first_size();
  if (!size) gap("size: given 4K if it is opened, and none if not");
  entry.size = size.value_or(known.opened ? kGuessedSize : 0);
  return entry;
}

Survey Inference::finish() && {
  std::vector<std::pair<SnapshotEntry, uint64_t>> found;
  for (size_t i = static_cast<size_t>(FileNumber::root) + 1; i < tree_.size(); ++i) {
    const auto file = static_cast<FileNumber>(i);
    const Facts& known = facts(file);
    const bool proven = known.origin == Origin::doubtful && known.story.first_size().value_or(0) > 0;
    if (proven) --survey_.created;
    if (proven || known.origin == Origin::before) found.emplace_back(entry_of(file), known.identity);
  }
  std::ranges::sort(found, {}, [](const auto& each) -> const std::string& { return each.first.path; });

  absl::flat_hash_map<uint64_t, size_t> first_names;
  for (auto& [entry, identity] : found) {
    if (identity != 0 && S_ISREG(entry.type)) {
      if (const auto [first, added] = first_names.try_emplace(identity, survey_.entries.size()); !added) {
        SnapshotEntry& same = survey_.entries[first->second];
        same.size = entry.size = std::max(same.size, entry.size);
        same.opened = same.opened || entry.opened;
        same.permissions |= entry.permissions & S_IRWXU;
        entry.target = same.path;
      }
    }
    survey_.entries.push_back(std::move(entry));
  }
  return std::move(survey_);
}

}  // namespace augurfs::replay
