#include "trace/event_table.h"

#include <algorithm>
#include <numeric>

namespace augurfs {
namespace {

// Stable, and it moves each row only once.
template <typename KeyOf>
void sort_rows(std::vector<EventTable::Row>& rows, const KeyOf& key_of) {
  std::vector<std::pair<decltype(key_of(rows.front())), size_t>> order;
  order.reserve(rows.size());
  for (const EventTable::Row& row : rows) order.emplace_back(key_of(row), order.size());
  std::ranges::sort(order);
  std::vector<EventTable::Row> sorted;
  sorted.reserve(rows.size());
  for (const auto& [key, row] : order) sorted.push_back(rows[row]);
  rows = std::move(sorted);
}

}  // namespace

uint32_t NameTable::id_of(std::string_view name) {
  if (const auto known = ids_.find(name); known != ids_.end()) return known->second;
  const uint32_t id = size();
  ids_.emplace(names_.emplace_back(name), id);
  return id;
}

std::vector<uint32_t> NameTable::ranks() const {
  std::vector<uint32_t> order(size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, [&](uint32_t a, uint32_t b) { return names_[a] < names_[b]; });
  std::vector<uint32_t> places(size());
  for (uint32_t place = 0; place < size(); ++place) places[order[place]] = place;
  return places;
}

void EventTable::add(const Event& event) {
  const bool same_program = !rows.empty() && programs.at(rows.back().exe) == event.exe;
  rows.push_back({event.time, event.size, event.offset, event.bytes_read, event.bytes_written, event.pid,
                  event.ppid, event.uid, event.gid,
                  same_program ? rows.back().exe : programs.id_of(event.exe), paths.id_of(event.path),
                  event.target.empty() ? 0 : paths.id_of(event.target), event.flags, event.mode, event.op,
                  event.access});
}

void EventTable::get(const Row& row, Event& event) const {
  event.time = row.time;
  event.pid = row.pid;
  event.ppid = row.ppid;
  event.uid = row.uid;
  event.gid = row.gid;
  event.exe = programs.at(row.exe);
  event.op = row.op;
  event.path = paths.at(row.path);
  event.target = paths.at(row.target);
  event.access = row.access;
  event.flags = row.flags;
  event.mode = row.mode;
  event.size = row.size;
  event.offset = row.offset;
  event.bytes_read = row.bytes_read;
  event.bytes_written = row.bytes_written;
}

void EventTable::sort(SortKey key, bool reverse) {
  if (!std::ranges::is_sorted(rows, {}, &Row::time)) sort_rows(rows, [](const Row& row) { return row.time; });
  if (key == SortKey::time && reverse) std::ranges::reverse(rows);
  if (key == SortKey::time) return;
  std::vector<uint32_t> ranks;
  if (key == SortKey::path || key == SortKey::exe) ranks = (key == SortKey::path ? paths : programs).ranks();
  const auto value_of = [&](const Row& row) -> uint64_t {
    switch (key) {
      case SortKey::time: break;
      case SortKey::path: return ranks[row.path];
      case SortKey::exe: return ranks[row.exe];
      case SortKey::pid: return static_cast<uint32_t>(row.pid);
      case SortKey::uid: return static_cast<uint32_t>(row.uid);
      case SortKey::op: return static_cast<uint8_t>(row.op);
      case SortKey::mode: return has_access(row.op) ? static_cast<uint8_t>(row.access) : UINT8_MAX;
      case SortKey::size: return row.size;
    }
    return 0;
  };

  sort_rows(rows, [&](const Row& row) { return reverse ? ~value_of(row) : value_of(row); });
}

void EventTable::keep_first(size_t count) {
  if (rows.size() <= count) return;
  EventTable kept;
  Event event;
  for (size_t i = 0; i < count; ++i) {
    get(rows[i], event);
    kept.add(event);
  }
  *this = std::move(kept);
}

}  // namespace augurfs
