#pragma once

#include <array>
#include <atomic>
#include <cstring>
#include <vector>

#include "base/mutex.h"
#include "fs/supervisor/shared_memory.h"

namespace augurfs {

// What the kernel holds of a daemon, kept in memory that outlives it so that the next can take over. It is a
// set of facts: small structs, each with a name. A daemon may die at any instruction, and leaves each fact
// whole or not at all. Thread-safe.
class Ledger {
 public:
  enum class Kind : uint8_t { none, node, handle, lease };

 private:
  struct Slot {
    std::atomic<Kind> kind;
    uint16_t name_length;
    std::array<char, 40> fact;
  };
  struct Strike {
    void operator()(Slot* slot) const { ledger->strike(slot); }
    Ledger* ledger;
  };

 public:
  // The fact stands while this lives.
  using Entry = std::unique_ptr<Slot, Strike>;

  template <typename Fact>
  struct Inherited {
    Fact fact;
    std::string name;
    Entry entry;
  };

  // One that has not been made keeps nothing.
  Ledger() = default;
  // These two are the supervisor's. `make` starts afresh, for a new connection.
  Status make();
  [[nodiscard]] bool allows_takeover() const {
    return pages_ && pages_->greeting_answered && !pages_->spoiled;
  }

  // Each daemon calls this first.
  void open();
  [[nodiscard]] bool has_predecessor() const { return last_id_ > 1; }
  // No daemon has used a node id or handle above this.
  [[nodiscard]] uint64_t last_id() const { return last_id_; }
  // From now on the ledger does not tell all.
  void spoil();

  // The kernel's first request, which it makes only once. Empty until then.
  [[nodiscard]] std::string greeting() const;
  void note_greeting(std::string_view request);
  // Any other request shows that the kernel has had its answer.
  void note_other_request() {
    if (pages_ && !pages_->greeting_answered) pages_->greeting_answered = true;
  }

  template <typename Fact>
  [[nodiscard]] Entry note(const Fact& fact, std::string_view name = {}) {
    static_assert(std::is_trivially_copyable_v<Fact> && sizeof fact <= sizeof(Slot::fact));
    return note(Fact::kKind, {reinterpret_cast<const char*>(&fact), sizeof fact}, name);
  }

  // The facts of a kind that earlier daemons have left. One that was being replaced may come twice.
  template <typename Fact>
  [[nodiscard]] std::vector<Inherited<Fact>> inherit() {
    std::vector<Inherited<Fact>> facts;
    for (Slot* slot : std::exchange(left_[static_cast<size_t>(Fact::kKind)], {})) {
      facts.push_back({{}, {name_of(slot), slot->name_length}, Entry(slot, {this})});
      std::memcpy(static_cast<void*>(&facts.back().fact), slot->fact.data(), sizeof(Fact));
    }
    return facts;
  }

 private:
  template <size_t NameRoom, size_t Count>
  struct Shelf {
    static constexpr size_t kNameRoom = NameRoom;
    struct Named {
      Slot slot;
      std::array<char, NameRoom> name;
    };
    size_t used;
    std::array<Named, Count> slots;
  };
  struct Pages {
    std::atomic<bool> spoiled;
    std::atomic<bool> greeting_answered;
    uint64_t daemons;
    std::atomic<size_t> greeting_length;
    std::array<char, 256> greeting;
    Shelf<28, 1U << 21U> short_names;
    Shelf<256, 1U << 20U> long_names;
  };

  static char* name_of(Slot* slot) { return reinterpret_cast<char*>(slot + 1); }
  Entry note(Kind kind, std::string_view fact, std::string_view name);
  Slot* take_slot(size_t name_length);
  void strike(Slot* slot);

  SharedMemory<Pages> pages_;
  uint64_t last_id_ = 1;
  std::array<std::vector<Slot*>, 4> left_;

  Mutex mutex_;
  std::vector<Slot*> free_short_ LOCKED_BY(mutex_);
  std::vector<Slot*> free_long_ LOCKED_BY(mutex_);
};

}  // namespace augurfs
