#include "trace/query.h"

#include "base/path.h"
#include "cli/commands.h"
#include "cli/history_commands.h"
#include "cli/history_place.h"
#include "cli/query_output.h"

namespace augurfs::cli {
namespace {

// As the events have it. A name that does not lead into the directory from here is taken to lie in it.
std::string path_in_history(const std::string& path, const HistoryPlace& place, const std::string& root) {
  if (root.empty()) return path;
  const std::string resolved = resolve_path(path);
  if (const auto inside = relative_to(root, resolved)) return std::string(*inside);
  if (place.client) {
    const MountEntry& mount = place.client->where().mount;
    for (const std::string& other_name : {mount.mountpoint, source_of(mount)}) {
      if (const auto inside = relative_to(other_name, resolved)) return std::string(*inside);
    }
  }
  return path.starts_with('/') ? path : join(place.under, path.substr(path.starts_with("./") ? 2 : 0));
}

Result<Query> query_from(const QueryOptions& options, const HistoryPlace& place, const std::string& root) {
  Query query;
  query.under = place.under;
  if (options.path) query.path = TRY(NamePattern::make(*options.path, root, options.ignore_case));
  if (options.exe) query.exe = TRY(NamePattern::make(*options.exe, "", options.ignore_case));
  query.uid = options.uid;
  query.pid = options.pid;
  query.mode = options.mode;
  query.ops = options.ops;
  query.all_ops = options.all_ops;
  query.since = options.since.value_or(query.since);
  query.until = options.until.value_or(query.until);
  if (options.near)
    query.near = {path_in_history(*options.near, place, root), options.within, options.every_use};
  query.sort = options.sort;
  query.reverse = options.reverse;
  query.limit = options.limit;
  return query;
}

}  // namespace

Status query_history(const QueryOptions& options, RowFormat format) {
  if (options.since && options.since == options.until)
    return fail(kUsageError, "--since and --until are the same moment; for one whole day use --on");
  if (options.files && options.sort != SortKey::time && options.sort != SortKey::path &&
      options.sort != SortKey::exe)
    return fail(kUsageError, "--files has no such column; sort it by time, path or exe");

  const HistoryPlace place = TRY(HistoryPlace::find(options.directory, options.state));
  TraceInput input = TRY(place.input());
  const std::string root = place.root_of(input);
  Query query = TRY(query_from(options, place, root));
  const EventReader read = [&](const auto& visit) { return input.read(visit); };
  if (options.files) {
    print_files(TRY(find_files(query, read)), root, format);
  } else {
    print_events(TRY(find_events(query, read)), root, format);
  }
  return {};
}

}  // namespace augurfs::cli
