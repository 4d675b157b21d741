#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/inlined_vector.h>

#include "base/file_version.h"
#include "base/mutex.h"

namespace augurfs {

// A hash of what a gate guards. Two things that share one only wait for each other.
enum class Gate : uint64_t {};
Gate file_gate(InodeKey file);
// One for a name and that of its cold file.
Gate name_gate(InodeKey directory, std::string_view name);
Gate listing_gate(InodeKey directory);

// Keeps requests from seeing a file while it is compressed, inflated or moved to the source. Thread-safe.
//
// Nothing can deadlock here because of two rules: whoever wants a gate alone holds no pass, and asks for all
// that it needs at once; and whoever has a gate alone waits for no request.
class Gates {
 public:
  enum class Way : uint8_t {
    shared,
    alone,
    // Shared, but after any who wait to have it alone. Only for a caller who holds no pass.
    yielding,
  };
  struct Claim {
    Gate gate;
    Way way = Way::shared;
  };

  class Pass {
   public:
    Pass(Gates& gates, std::initializer_list<Claim> claims);
    Pass(Pass&& other) noexcept : gates_(other.gates_), claims_(std::exchange(other.claims_, {})) {}
    Pass& operator=(Pass&&) = delete;
    ~Pass();

   private:
    Gates& gates_;
    absl::InlinedVector<Claim, 3> claims_;
  };

 private:
  struct State {
    // -1 while someone has it alone.
    int holders = 0;
    int waiting_alone = 0;
  };

  [[nodiscard]] bool is_open(const Claim& claim) const REQUIRES(mutex_);

  Mutex mutex_;
  Condition left_;
  absl::flat_hash_map<Gate, State> states_ LOCKED_BY(mutex_);
};

}  // namespace augurfs
