#include "trace/replay/survey.h"

#include <climits>

#include "base/path.h"
#include "base/text.h"
#include "trace/replay/inference.h"

namespace augurfs::replay {
namespace {

// Each reading can uncover one more link in a chain of them.
constexpr int kMostReadings = 8;

bool lies_in(std::string_view path, std::initializer_list<std::string_view> places) {
  return std::ranges::any_of(places,
                             [&](std::string_view place) { return relative_to(place, path).has_value(); });
}

bool is_too_deep(std::string_view path) {
  return path.size() > 2 * kDeepestPath && split(path, '/').size() > kDeepestPath;
}

bool names_state_folder(const std::string& path) {
  return path.find(kStateFolderName) != std::string::npos &&
         relative_to(join("/", kStateFolderName), tidy_path("/" + path));
}

// Whether a tree's names and types alone can cause it.
bool is_reproducible(const Operation& operation) {
  if (operation.handle != Handle::none) return operation.error == 0;
  switch (operation.error) {
    case 0:
    case ENOENT:
    case EEXIST:
    case ENOTDIR:
    case EISDIR:
    case ENOTEMPTY: return true;
    case EINVAL: return operation.verb == Verb::readlink;
    case ELOOP: return operation.verb == Verb::open && !operation.follows;
    default: return false;
  }
}

}  // namespace

void add_gap(Gaps& gaps, std::string_view kind, std::string_view path) {
  auto gap = gaps.find(kind);
  if (gap == gaps.end()) gap = gaps.emplace(kind, Gap{0, std::string(path)}).first;
  ++gap->second.count;
}

bool is_kernel_path(std::string_view path) {
  return lies_in(path, {"/proc", "/sys", "/dev"}) && !lies_in(path, {"/dev/shm"});
}

bool moves_data(Verb verb) {
  return verb == Verb::read || verb == Verb::write || verb == Verb::truncate || verb == Verb::sync;
}

std::string_view reason_to_skip(const Operation& operation) {
  const bool needs_target = has_second_path(operation.verb) || operation.verb == Verb::symlink;
  if (!is_reproducible(operation))
    return "it failed for a reason that lies outside the tree, such as a lack of permission";
  if (needs_target && operation.target.empty()) return "its second path is not in the trace";
  if (operation.path.size() >= PATH_MAX || operation.target.size() >= PATH_MAX) return "its path is too long";
  if (is_too_deep(operation.path) || is_too_deep(operation.target)) return kTooDeep;
  if (names_state_folder(operation.path) ||
      (has_second_path(operation.verb) && names_state_folder(operation.target)))
    return kInStateFolder;
  if (lies_in(operation.path,
              {"/proc/self", "/proc/thread-self", "/dev/fd", "/dev/stdin", "/dev/stdout", "/dev/stderr"}))
    return "its path means another file to each process";
  if (moves_data(operation.verb) && is_kernel_path(operation.path))
    return "it moves data of /proc, /sys or /dev";
  return {};
}

bool move_under(const std::string& root, Operation& operation) {
  const auto move = [&](std::string& path) {
    const std::string tidy = tidy_path(path);
    const std::optional<std::string_view> inside = path.starts_with('/') ? relative_to(root, tidy) : path;
    if (inside) path = inside->empty() ? "." : std::string(*inside);
    return inside.has_value();
  };
  if (const auto inside = relative_to(root, operation.target); inside && !has_second_path(operation.verb))
    operation.target = join("/", *inside);
  return move(operation.path) && (!has_second_path(operation.verb) || move(operation.target));
}

Result<Survey> survey(const OperationSource& source) {
  KnownLinks links;
  for (int reading = 1;; ++reading) {
    Inference inference(links);
    TRY(source([&](const Operation& operation) {
      inference.observe(operation);
      return true;
    }));
    if (!inference.found_link_late() || reading == kMostReadings) return std::move(inference).finish();
  }
}

}  // namespace augurfs::replay
