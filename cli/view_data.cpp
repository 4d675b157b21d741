#include "cli/view_data.h"

#include <fmt/core.h>
#include <grp.h>
#include <pwd.h>

#include <array>
#include <map>
#include <ranges>

#include "base/path.h"
#include "base/text.h"

namespace augurfs::cli {
namespace {

// No name can end the element or open a comment in it.
std::string script_string(std::string_view name) {
  std::string text;
  for (const char c : json_string(printable(name))) {
    if (c == '<' || c == '>' || c == '&') {
      text += fmt::format("\\u{:04x}", static_cast<int>(c));
    } else {
      text += c;
    }
  }
  return text;
}

class PageColumns {
 public:
  void add(std::string_view key, std::string_view json) { text_ += fmt::format("\"{}\":{},\n", key, json); }

  template <typename Rows, typename Cell>
  void add(std::string_view key, const Rows& rows, const Cell& cell) {
    text_ += fmt::format("\"{}\":[", key);
    for (const auto& row : rows) {
      const auto& value = std::invoke(cell, row);
      if constexpr (std::is_convertible_v<decltype(value), std::string_view>) {
        text_ += script_string(value);
      } else {
        text_ += std::to_string(static_cast<int64_t>(value));
      }
      text_ += ',';
    }
    if (text_.back() == ',') text_.pop_back();
    text_ += "],\n";
  }

  void add(std::string_view key, const NameTable& names) {
    add(key, std::views::iota(0U, names.size()), [&](uint32_t id) { return std::string_view(names.at(id)); });
  }

  std::string finish() && { return std::move(text_.replace(text_.size() - 2, 2, "}")); }

 private:
  std::string text_ = "{";
};

// Adds a column of indices, and one of the names that they stand for.
template <typename Entry, typename Id>
void add_accounts(PageColumns& columns, const std::string& key, const Inventory& inventory,
                  uint32_t Inventory::Item::* id_of, int (*look_up)(Id, Entry*, char*, size_t, Entry**),
                  char* Entry::* name_of) {
  NameTable names;
  std::map<uint32_t, uint32_t> indices;
  std::string buffer(64 * kKiB, '\0');
  columns.add(key, inventory.items, [&](const Inventory::Item& item) {
    const auto [index, added] = indices.try_emplace(item.*id_of);
    if (!added) return index->second;
    Entry entry{};
    Entry* found = nullptr;
    look_up(item.*id_of, &entry, buffer.data(), buffer.size(), &found);
    return index->second = names.id_of(found != nullptr ? found->*name_of : std::to_string(item.*id_of));
  });
  columns.add(key + "s", names);
}

absl::flat_hash_map<FileId, uint32_t> items_by_path(const Inventory& inventory, const std::string& top) {
  absl::flat_hash_map<FileId, uint32_t> indices;
  indices.reserve(inventory.items.size());
  absl::flat_hash_map<uint32_t, std::string> directories{{0, top}};
  for (uint32_t i = 1; i < inventory.items.size(); ++i) {
    const Inventory::Item& item = inventory.items[i];
    std::string path = join(directories[item.parent], item.name);
    indices[file_id(path)] = i;
    if (S_ISDIR(item.mode)) directories[i] = std::move(path);
  }
  return indices;
}

int64_t whole_seconds(WallTime time) {
  return std::chrono::floor<std::chrono::seconds>(time.time_since_epoch()).count();
}

}  // namespace

Status ViewData::read_history(const EventReader& read, size_t most) {
  const absl::flat_hash_map<FileId, uint32_t> indices = items_by_path(inventory, under);
  last_uses.resize(inventory.items.size());
  const auto note_use = [&](const Event& event) {
    const std::string& path = has_second_path(event.op) ? event.target : event.path;
    if (!is_deliberate(event.op) || (!relative_to(under, path) && !relative_to(under, event.path))) return;
    ++all_events;
    const auto index = indices.find(file_id(path));
    if (index == indices.end()) return;
    LastUse& last = last_uses[index->second];
    if (event.op == Op::open && event.access != Access::write) last.read = std::max(last.read, event.time);
    if (event.time >= last.used) last = {event.time, last.read, programs.id_of(event.exe)};
  };

  Query query;
  query.under = under;
  query.reverse = true;
  query.limit = most;
  latest = TRY(find_events(query, [&](const std::function<bool(const Event&)>& visit) {
    return read([&](const Event& event) {
      note_use(event);
      return visit(event);
    });
  }));
  return {};
}

std::string ViewData::json() const {
  using Item = Inventory::Item;
  using Row = EventTable::Row;
  const int64_t now = whole_seconds(wall_now());
  const std::vector<Item>& items = inventory.items;
  // Times go as ages, which have fewer digits.
  const auto age = [&](int64_t seconds) { return now - std::clamp<int64_t>(seconds, 0, now); };
  const auto last_use = [&](const Item& item) {
    return last_uses[static_cast<size_t>(&item - items.data())];
  };

  PageColumns columns;
  columns.add("root", script_string(root));
  columns.add("under", script_string(under));
  columns.add("now", std::to_string(now));
  columns.add("unlisted", std::to_string(inventory.unlisted));
  columns.add("hits", hits);

  columns.add("name", items, &Item::name);
  columns.add("parent", items, &Item::parent);
  columns.add("size", items, &Item::size);
  columns.add("mode", items, &Item::mode);
  columns.add("held", items, &Item::held);
  add_accounts(columns, "owner", inventory, &Item::uid, getpwuid_r, &passwd::pw_name);
  add_accounts(columns, "group", inventory, &Item::gid, getgrgid_r, &group::gr_name);
  columns.add("written", items, [&](const Item& item) { return age(item.modified); });
  columns.add("read", items, [&](const Item& item) {
    return age(std::max(item.accessed, whole_seconds(last_use(item).read)));
  });
  columns.add("program", last_uses, &LastUse::program);
  columns.add("programs", programs);

  columns.add("allEvents", std::to_string(all_events));
  columns.add("eventAgeMs", latest.rows, [&](const Row& row) {
    return 1000 * now - std::chrono::floor<std::chrono::milliseconds>(row.time.time_since_epoch()).count();
  });
  NameTable actions;
  columns.add("eventAction", latest.rows, [&](const Row& row) {
    constexpr auto kOpens = std::to_array<std::string_view>({"read", "write", "read, write", "run"});
    return actions.id_of(row.op == Op::open ? kOpens.at(static_cast<size_t>(row.access)) : name_of(row.op));
  });
  columns.add("eventActions", actions);
  columns.add("eventPid", latest.rows, &Row::pid);
  columns.add("eventProgram", latest.rows, &Row::exe);
  columns.add("eventPrograms", latest.programs);
  columns.add("eventPath", latest.rows, &Row::path);
  columns.add("eventTarget", latest.rows, &Row::target);
  columns.add("eventPaths", latest.paths);
  return std::move(columns).finish();
}

}  // namespace augurfs::cli
