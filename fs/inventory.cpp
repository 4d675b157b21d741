#include "fs/inventory.h"

#include <deque>

#include "base/codec.h"
#include "layout/walk.h"

namespace augurfs {
namespace {

Inventory::Item inventory_item(std::string name, uint32_t parent, const Stat& st) {
  return {std::move(name),   parent,           st.st_mode,
          st.st_uid,         st.st_gid,        S_ISDIR(st.st_mode) ? 0 : static_cast<uint64_t>(st.st_size),
          st.st_atim.tv_sec, st.st_mtim.tv_sec};
}

}  // namespace

Result<Inventory> Inventory::take(int source, const std::string& top, const Rules& rules) {
  const Stat top_st = TRY(stat_beneath(source, top));
  if (!S_ISDIR(top_st.st_mode)) return fail(ENOTDIR);
  Inventory inventory;
  std::vector<Item>& items = inventory.items;
  items.push_back(inventory_item("", 0, top_st));

  // The items of the directories that the walk has yet to come to.
  std::deque<uint32_t> parents{0};
  for (Walk walk(source, top); walk.next(); parents.pop_front()) {
    const auto names = items.size() < kMostItems ? walk.names() : fail(EOVERFLOW);
    if (!names || items.size() + names->size() > kMostItems) {
      ++inventory.unlisted;
      continue;
    }
    for (const std::string& name : *names) {
      auto entry = walk.entry(name);
      if (!entry || rules.skips(entry->path)) continue;
      const Stat st = as_plain(entry->stored.st, entry->stored.cold);
      Item item = inventory_item(std::move(entry->name), parents.front(), st);
      if (S_ISREG(st.st_mode)) item.held = entry->stored.cold ? Held::cold : rules.held(st);
      if (S_ISDIR(st.st_mode)) {
        walk.enter(std::move(entry->path));
        parents.push_back(static_cast<uint32_t>(items.size()));
      }
      items.push_back(std::move(item));
    }
  }
  return inventory;
}

std::string Inventory::encode() const {
  Encoder out;
  out.number(unlisted);
  out.number(items.size());
  for (const Item& item : items) {
    out.text(item.name);
    for (const uint32_t number : {item.parent, item.mode, item.uid, item.gid}) out.number(number);
    out.number(item.size);
    out.signed_number(item.accessed);
    out.signed_number(item.modified);
    out.number(static_cast<uint8_t>(item.held));
  }
  return out.bytes();
}

Result<Inventory> Inventory::decode(std::string_view bytes) {
  Decoder in(bytes);
  Inventory inventory;
  inventory.unlisted = in.number();
  inventory.items.resize(in.number_up_to(kMostItems));
  uint32_t before = 0;
  for (Item& item : inventory.items) {
    item.name = in.text();
    item.parent = static_cast<uint32_t>(in.number_up_to(std::max(before++, 1U) - 1));
    for (uint32_t* number : {&item.mode, &item.uid, &item.gid}) *number = static_cast<uint32_t>(in.number());
    item.size = in.number();
    item.accessed = in.signed_number();
    item.modified = in.signed_number();
    item.held = static_cast<Held>(in.number_up_to(static_cast<uint8_t>(Held::cold)));
  }
  if (!in.ok() || inventory.items.empty()) return fail(EBADMSG);
  return inventory;
}

}  // namespace augurfs
