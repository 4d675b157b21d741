#include "layout/survey.h"

#include <cctype>
#include <map>

#include "base/directory.h"
#include "base/extent.h"
#include "base/filesystem_kind.h"
#include "base/path.h"
#include "base/thread.h"
#include "layout/content.h"

namespace augurfs {
namespace {

using Kind = HotEntry::Kind;

constexpr size_t kMostListed = 2048;

struct Wanted {
  const Usage* use = nullptr;
  double heat = 0;
  Usage::Place place;
  bool is_above_others = false;
};

// Each directory is as hot as the hottest path under it, and is placed with that.
std::map<std::string, Wanted> with_directories(const std::vector<Usage>& uses) {
  std::map<std::string, Wanted> all;
  for (const Usage& use : uses) {
    const double heat = use.heat * (0.5 + 0.5 * use.predictability);
    all[use.path].use = &use;
    for (std::string_view path = use.path;; path = parent_of(path)) {
      Wanted& wanted = all[std::string(path)];
      wanted.is_above_others = wanted.is_above_others || path.size() < use.path.size();
      if (wanted.heat >= heat && path.size() < use.path.size()) break;
      if (wanted.heat < heat) {
        wanted.heat = heat;
        wanted.place = use.place;
      }
      if (path.empty()) break;
    }
  }
  return all;
}

// Where the filesystem does not say, inode numbers are the best guide.
uint64_t disk_position_of(int source, const HotEntry& directory) {
  const auto fd = open_directory_quietly(source, directory.path);
  const std::optional<Extent> first = fd ? first_extent(fd->get()) : std::nullopt;
  return first ? first->position : directory.inode;
}

// Reading a link updates its access time, so one that has not been read lately is left alone.
std::string target_of(int source, const std::string& path, const Stat& st) {
  if (relatime_is_due(st)) return "";
  const auto fd = open_beneath(source, path, O_PATH);
  const bool same = fd && stat_of(fd->get()).map(FileVersion::of) == FileVersion::of(st);
  return same ? read_link(fd->get(), "").value_or("") : "";
}

std::optional<Candidate> examine(int source, uint64_t device, const std::string& path, const Wanted& wanted,
                                 const HotEntryPtr& held) {
  const auto st = stat_as_plain(source, path);
  if (!st || st->st_dev != device) return std::nullopt;
  Candidate candidate;
  if (held && held->matches(*st)) candidate.held = held;
  candidate.heat = wanted.heat;
  candidate.place = wanted.place;
  HotEntry& entry = candidate.entry;
  entry.path = path;
  entry.kind = HotEntry::kind_of(*st);
  entry.inode = st->st_ino;
  entry.version = FileVersion::of(*st);
  // Such an entry matches nothing, and only says where the inode is.
  if (!entry.version.settled()) entry.version.ctime = {};
  const bool trusted = entry.version.ctime != WallTime();

  if (entry.kind == Kind::directory) {
    entry.disk_position = candidate.held ? held->disk_position : disk_position_of(source, entry);
  } else if (entry.kind == Kind::symlink && trusted) {
    entry.target = candidate.held && !held->target.empty() ? held->target : target_of(source, path, *st);
  } else if (entry.kind == Kind::file && trusted && wanted.use != nullptr && wanted.use->read) {
    candidate.ranges = parts_worth_holding(entry.version.size, wanted.use->ranges);
  }
  return candidate;
}

// Whether a name in another case finds an entry. With no name to try, that cannot be ruled out.
bool may_ignore_case(int directory, const Listing& listing) {
  for (const Listing::Item& item : listing.items) {
    std::string other = item.name;
    std::ranges::transform(other, other.begin(), [](unsigned char c) {
      return std::isupper(c) != 0 ? std::tolower(c) : std::toupper(c);
    });
    if (std::ranges::find(listing.items, other, &Listing::Item::name) != listing.items.end()) continue;
    const auto st = stat_at(directory, other);
    return st || st.error().code != ENOENT;
  }
  return listing.items.size() > 2;
}

}  // namespace

std::vector<Range> Candidate::missing() const {
  std::vector<Range> have;
  have.reserve(entry.pieces.size());
  for (const Piece& piece : entry.pieces) have.push_back(piece.of_file);
  return without(ranges, std::move(have));
}

Result<std::vector<Candidate>> survey(int source, const HotRegion& region, const std::vector<Usage>& uses,
                                      const std::vector<HotGroup>& held, const Pace& pace) {
  absl::flat_hash_map<std::string_view, HotEntryPtr, std::hash<std::string_view>, std::equal_to<>>
      held_by_path;
  for (const HotGroup& group : held) {
    for (const HotEntryPtr& entry : group) held_by_path[entry->path] = entry;
  }
  const std::map<std::string, Wanted> all = with_directories(uses);

  // Directories are looked at first. If one of them is unchanged later, so are the names in it.
  std::vector<std::optional<Candidate>> found(all.size());
  for (const bool directories : {true, false}) {
    std::vector<std::pair<size_t, const std::pair<const std::string, Wanted>*>> turn;
    for (size_t i = 0; const auto& each : all) {
      if (each.second.is_above_others == directories) turn.emplace_back(i, &each);
      ++i;
    }
    in_parallel("augur-pack", pace.threads, turn.size(), [&](size_t i) {
      const auto& [path, wanted] = *turn[i].second;
      const auto copy = held_by_path.find(path);
      if (pace.interrupted()) return;
      found[turn[i].first] =
          examine(source, region.device(), path, wanted, copy == held_by_path.end() ? nullptr : copy->second);
    });
  }
  if (pace.interrupted()) return fail(EINTR);

  std::vector<Candidate> candidates;
  for (std::optional<Candidate>& each : found) {
    if (each) candidates.push_back(std::move(*each));
  }
  return candidates;
}

std::shared_ptr<const Listing> read_listing(int source, const HotEntry& directory) {
  const auto fd = open_directory_quietly(source, directory.path);
  if (!fd) return nullptr;
  const FilesystemKind kind = filesystem_kind(fd->get());
  if (kind == FilesystemKind::stacked) return nullptr;
  auto listing = std::make_shared<Listing>();
  const Status status = for_each_entry(fd->get(), [&](const dirent64& entry) {
    listing->items.push_back({entry.d_name, entry.d_ino, entry.d_off, entry.d_type});
    return listing->items.size() <= kMostListed;
  });
  if (!status || listing->items.size() > kMostListed) return nullptr;
  // Others have names that they do not list, such as .zfs and .snapshot.
  listing->exact = kind == FilesystemKind::local && !may_ignore_case(fd->get(), *listing);
  const auto st = stat_of(fd->get());
  return st && directory.matches(*st) ? listing : nullptr;
}

}  // namespace augurfs
