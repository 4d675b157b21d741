#include "trace/query.h"

#include <fmt/core.h>

#include <algorithm>

#include "base/path.h"

namespace augurfs {
namespace {

// With a limit, rows past it are dropped whenever this many have gathered.
constexpr size_t kSpareQueryRows = 200'000;

Failure too_many_rows() {
  return fail(EOVERFLOW,
              fmt::format("more than {} rows match; narrow the search, or use augurfs trace export",
                          Query::kMostRows));
}

// The sorted times that the events have to be near.
Result<std::vector<WallTime>> anchors_of(const Query& query, const Query::Near& near,
                                         const EventReader& read) {
  std::vector<WallTime> uses;
  std::optional<WallTime> last_use;
  std::optional<WallTime> last_write;
  TRY(read([&](const Event& event) {
    const bool arrives = has_second_path(event.op) && event.target == near.path;
    if ((!arrives && event.path != near.path) || event.time < query.since || event.time >= query.until)
      return true;
    if (is_writing(event) && (arrives || event.op != Op::rename))
      last_write = std::max(last_write.value_or(event.time), event.time);
    if (!is_deliberate(event.op)) return true;
    last_use = std::max(last_use.value_or(event.time), event.time);
    if (near.every_use && (uses.empty() || uses.back() != event.time)) uses.push_back(event.time);
    return true;
  }));
  if (!near.every_use && last_write) return std::vector{*last_write};
  if (!last_use) {
    return fail(ENOENT,
                fmt::format("the history has no use of {}; look for its name with --path", near.path));
  }
  uses.push_back(*last_use);
  std::ranges::sort(uses);
  return uses;
}

class QueryFilter {
 public:
  static Result<QueryFilter> make(Query& query, const EventReader& read) {
    QueryFilter filter(query);
    if (query.near) filter.anchors_ = TRY(anchors_of(query, *query.near, read));
    return filter;
  }

  bool admits(const Event& event) {
    return has_op(event.op) && has_time(event.time) && has_mode(event) &&
           query_.uid.value_or(event.uid) == event.uid && query_.pid.value_or(event.pid) == event.pid &&
           query_.exe.matches(event.exe) &&
           (has_path(event.path) ||
            (has_second_path(event.op) && !event.target.empty() && has_path(event.target)));
  }

  bool has_path(const std::string& path) {
    return relative_to(query_.under, path) && query_.path.matches(path);
  }

 private:
  explicit QueryFilter(Query& query) : query_(query) {}

  [[nodiscard]] bool has_op(Op op) const {
    if (query_.ops.empty()) return query_.all_ops || is_deliberate(op);
    return std::ranges::find(query_.ops, op) != query_.ops.end();
  }

  [[nodiscard]] bool has_time(WallTime time) const {
    if (time < query_.since || time >= query_.until) return false;
    if (!query_.near) return true;
    const auto anchor = std::ranges::lower_bound(anchors_, time - query_.near->within);
    return anchor != anchors_.end() && *anchor - query_.near->within <= time;
  }

  [[nodiscard]] bool has_mode(const Event& event) const {
    if (!query_.mode) return true;
    return has_access(event.op) && (event.access == *query_.mode ||
                                    (event.access == Access::read_write && *query_.mode != Access::execute));
  }

  Query& query_;
  std::vector<WallTime> anchors_;
};

void sort_files(std::vector<FileSummary>& files, SortKey key, bool reverse) {
  std::ranges::sort(files, [&](const FileSummary& a, const FileSummary& b) {
    if (key == SortKey::path) return a.path < b.path;
    if (key == SortKey::exe && a.exe != b.exe) return a.exe < b.exe;
    return std::tie(a.last, a.path) < std::tie(b.last, b.path);
  });
  if (reverse) std::ranges::reverse(files);
}

}  // namespace

bool is_deliberate(Op op) {
  return op != Op::lookup && op != Op::missing && op != Op::close && op != Op::read && op != Op::sync;
}

bool is_writing(const Event& event) {
  switch (event.op) {
    case Op::open: return event.access == Access::write || (event.flags & OpenFlag::kTruncate) != 0;
    case Op::close: return event.bytes_written > 0;
    case Op::create:
    case Op::truncate:
    case Op::rename: return true;
    default: return false;
  }
}

Result<EventTable> find_events(Query& query, const EventReader& read) {
  QueryFilter filter = TRY(QueryFilter::make(query, read));
  const size_t limit = std::min(query.limit.value_or(SIZE_MAX), 2 * Query::kMostRows);
  EventTable table;
  // Pages cost nothing until they are used, and copying rows as they grow in number does.
  table.rows.reserve(std::min(Query::kMostRows / 4, 2 * limit + kSpareQueryRows));
  const auto cut = [&] {
    table.sort(query.sort, query.reverse);
    table.keep_first(limit);
  };
  TRY(read([&](const Event& event) {
    if (filter.admits(event)) table.add(event);
    if (table.rows.size() >= 2 * limit + kSpareQueryRows) {
      cut();
      if (query.sort == SortKey::time && query.reverse) std::ranges::reverse(table.rows);
    }
    return table.rows.size() <= Query::kMostRows;
  }));
  if (table.rows.size() > Query::kMostRows) return too_many_rows();
  cut();
  return table;
}

Result<std::vector<FileSummary>> find_files(Query& query, const EventReader& read) {
  QueryFilter filter = TRY(QueryFilter::make(query, read));
  absl::flat_hash_map<std::string, FileSummary> by_path;
  const auto note = [&](const std::string& path, const Event& event, bool found, bool gone) {
    const auto known = found && filter.has_path(path) ? by_path.try_emplace(path).first : by_path.find(path);
    if (known == by_path.end()) return;
    FileSummary& file = known->second;
    if (is_deliberate(event.op)) file.gone = gone;
    if (!found) return;
    ++file.events;
    file.first = std::min(file.first, event.time);
    file.last = std::max(file.last, event.time);
    if (file.last == event.time) file.exe = event.exe;
  };
  TRY(read([&](const Event& event) {
    const bool found = filter.admits(event);
    note(event.path, event, found, event.op == Op::unlink || event.op == Op::rmdir || event.op == Op::rename);
    if (has_second_path(event.op) && !event.target.empty()) note(event.target, event, found, false);
    return by_path.size() <= Query::kMostRows;
  }));
  if (by_path.size() > Query::kMostRows) return too_many_rows();

  std::vector<FileSummary> files;
  files.reserve(by_path.size());
  for (auto& [path, file] : by_path) files.emplace_back(std::move(file)).path = path;
  sort_files(files, query.sort, query.reverse);
  files.resize(std::min(files.size(), query.limit.value_or(SIZE_MAX)));
  return files;
}

}  // namespace augurfs
