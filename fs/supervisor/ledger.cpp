#include "fs/supervisor/ledger.h"

#include <span>

namespace augurfs {
namespace {
constexpr unsigned kIdBitsOfOneDaemon = 44;
}

Status Ledger::make() {
  pages_.reset();
  pages_ = TRY(map_shared_memory<Pages>());
  return {};
}

void Ledger::open() {
  if (!pages_) return;
  last_id_ += pages_->daemons++ << kIdBitsOfOneDaemon;
  const auto sort = [&](auto& shelf, std::vector<Slot*>& free) {
    for (auto& named : std::span(shelf.slots).first(shelf.used)) {
      const Kind kind = named.slot.kind;
      (kind == Kind::none ? free : left_.at(static_cast<size_t>(kind))).push_back(&named.slot);
    }
  };
  const Lock lock(mutex_);
  sort(pages_->short_names, free_short_);
  sort(pages_->long_names, free_long_);
}

void Ledger::spoil() {
  if (pages_) pages_->spoiled = true;
}

std::string Ledger::greeting() const {
  return pages_ ? std::string(pages_->greeting.data(), pages_->greeting_length) : "";
}

void Ledger::note_greeting(std::string_view request) {
  if (!pages_) return;
  if (request.size() > pages_->greeting.size()) spoil();
  pages_->greeting_length = request.copy(pages_->greeting.data(), pages_->greeting.size());
}

Ledger::Slot* Ledger::take_slot(size_t name_length) {
  const auto take = [&](auto& shelf, std::vector<Slot*>& free) -> Slot* {
    if (name_length > shelf.kNameRoom) return nullptr;
    if (free.empty()) return shelf.used < shelf.slots.size() ? &shelf.slots[shelf.used++].slot : nullptr;
    Slot* slot = free.back();
    free.pop_back();
    return slot;
  };
  const Lock lock(mutex_);
  return name_length <= pages_->short_names.kNameRoom ? take(pages_->short_names, free_short_)
                                                      : take(pages_->long_names, free_long_);
}

Ledger::Entry Ledger::note(Kind kind, std::string_view fact, std::string_view name) {
  Entry entry(pages_ && !pages_->spoiled ? take_slot(name.size()) : nullptr, {this});
  if (!entry) {
    spoil();
    return entry;
  }
  fact.copy(entry->fact.data(), fact.size());
  entry->name_length = static_cast<uint16_t>(name.copy(name_of(entry.get()), name.size()));
  entry->kind.store(kind, std::memory_order_release);
  return entry;
}

void Ledger::strike(Slot* slot) {
  slot->kind.store(Kind::none, std::memory_order_release);
  const Lock lock(mutex_);
  (slot->name_length <= pages_->short_names.kNameRoom ? free_short_ : free_long_).push_back(slot);
}

}  // namespace augurfs
