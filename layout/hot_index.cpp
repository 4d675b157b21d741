#include "layout/hot_index.h"

#include <climits>

#include "base/codec.h"

namespace augurfs {
namespace {

using Kind = HotEntry::Kind;

constexpr uint64_t kLargestFile = uint64_t{1} << 62U;

void put_time(Encoder& out, WallTime time) {
  out.word64(static_cast<uint64_t>(time.time_since_epoch().count()));
}
WallTime get_time(Decoder& in) {
  return WallTime(std::chrono::nanoseconds(static_cast<int64_t>(in.word64())));
}

bool is_name(std::string_view name) {
  return !name.empty() && name.size() <= NAME_MAX && name.find('/') == std::string_view::npos &&
         name.find('\0') == std::string_view::npos;
}

bool stays_inside(std::string_view path) {
  if (path.starts_with('/')) return false;
  while (!path.empty()) {
    const std::string_view name = path.substr(0, path.find('/'));
    if (!name.empty() && (!is_name(name) || name == "..")) return false;
    path.remove_prefix(std::min(path.size(), name.size() + 1));
  }
  return true;
}

void put_listing(Encoder& out, const Listing* listing) {
  out.number(listing == nullptr ? 0 : 1U + (listing->exact ? 1U : 0U));
  if (listing == nullptr) return;
  out.number(listing->items.size());
  for (const Listing::Item& item : listing->items) {
    out.text(item.name);
    out.number(item.inode);
    out.word64(static_cast<uint64_t>(item.next_offset));
    out.number(item.type);
  }
}

std::shared_ptr<const Listing> get_listing(Decoder& in) {
  const uint64_t form = in.number_up_to(2);
  if (form == 0) return nullptr;
  auto listing = std::make_shared<Listing>();
  listing->exact = form == 2;
  for (uint64_t left = in.count(); left > 0 && in.ok(); --left) {
    Listing::Item& item = listing->items.emplace_back();
    item.name = in.text();
    item.inode = in.number();
    item.next_offset = static_cast<int64_t>(in.word64());
    item.type = static_cast<uint8_t>(in.number_up_to(15));
    if (!is_name(item.name)) in.reject();
  }
  return listing;
}

void put_entry(Encoder& out, const HotEntry& entry) {
  out.text(entry.path);
  out.number(static_cast<uint64_t>(entry.kind));
  out.number(entry.inode);
  out.number(entry.version.size);
  put_time(out, entry.version.mtime);
  put_time(out, entry.version.ctime);
  if (entry.kind == Kind::symlink) out.text(entry.target);
  if (entry.kind == Kind::directory) {
    out.number(entry.disk_position);
    put_listing(out, entry.listing.get());
  }
  if (entry.kind != Kind::file) return;
  out.number(entry.pieces.size());
  for (const Piece& piece : entry.pieces) {
    for (const uint64_t number :
         {piece.of_file.offset, piece.of_file.length, piece.stored.offset, piece.stored.length})
      out.number(number);
    out.word64(piece.checksum);
  }
}

HotEntryPtr get_entry(Decoder& in, Range data_area) {
  auto entry = std::make_shared<HotEntry>();
  entry->path = in.text();
  if (!stays_inside(entry->path)) in.reject();
  entry->kind = static_cast<Kind>(in.number_up_to(static_cast<uint64_t>(Kind::other)));
  entry->inode = in.number();
  entry->version.size = in.number_up_to(kLargestFile);
  entry->version.mtime = get_time(in);
  entry->version.ctime = get_time(in);
  if (entry->kind == Kind::symlink) entry->target = in.text();
  if (entry->kind == Kind::directory) {
    entry->disk_position = in.number();
    entry->listing = get_listing(in);
  }
  if (entry->kind != Kind::file) return entry;

  uint64_t reached = 0;
  for (uint64_t left = in.count(); left > 0 && in.ok(); --left) {
    Piece& piece = entry->pieces.emplace_back();
    piece.of_file.offset = in.number_up_to(entry->version.size);
    piece.of_file.length = in.number_up_to(Piece::kMostBytes);
    piece.stored.offset = in.number_up_to(data_area.end());
    piece.stored.length = in.number_up_to(piece.of_file.length);
    piece.checksum = in.word64();
    if (piece.of_file.offset < std::exchange(reached, piece.of_file.end()) ||
        piece.of_file.end() > entry->version.size || piece.stored.offset < data_area.offset ||
        piece.stored.end() > data_area.end()) {
      in.reject();
    }
  }
  return entry;
}

}  // namespace

std::string HotIndex::encode() const {
  Encoder out;
  out.number(region_bytes);
  out.number(device_speed);
  out.number(free_space_dirty ? 1 : 0);
  out.number(groups.size());
  for (const HotGroup& group : groups) {
    out.number(group.size());
    for (const HotEntryPtr& entry : group) put_entry(out, *entry);
  }
  return out.bytes();
}

Result<HotIndex> HotIndex::decode(std::string_view bytes, Range data_area) {
  Decoder in(bytes);
  HotIndex index;
  index.region_bytes = in.number();
  index.device_speed = in.number();
  index.free_space_dirty = in.number_up_to(1) != 0;
  for (uint64_t groups_left = in.count(); groups_left > 0 && in.ok(); --groups_left) {
    HotGroup& group = index.groups.emplace_back();
    for (uint64_t left = in.count(); left > 0 && in.ok(); --left) group.push_back(get_entry(in, data_area));
  }
  if (!in.ok()) return fail(EBADMSG, "the hot region is damaged");
  return index;
}

uint64_t HotIndex::most_bytes(std::string_view path, size_t pieces) { return path.size() + 52 + 32 * pieces; }

uint64_t HotIndex::most_bytes(const Listing& listing) {
  uint64_t bytes = 4;
  for (const Listing::Item& item : listing.items) bytes += item.name.size() + 21;
  return bytes;
}

}  // namespace augurfs
