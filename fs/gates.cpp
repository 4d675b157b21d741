#include "fs/gates.h"

#include <algorithm>

#include "base/checksum.h"
#include "layout/cold/names.h"

namespace augurfs {
namespace {

// The lowest two bits keep the kinds apart.
Gate gate_of(uint64_t kind, InodeKey key, std::string_view name) {
  return Gate{hash64(name, key.inode ^ (key.device << 40U)) << 2U | kind};
}

}  // namespace

Gate file_gate(InodeKey file) { return gate_of(0, file, {}); }
Gate listing_gate(InodeKey directory) { return gate_of(1, directory, {}); }

Gate name_gate(InodeKey directory, std::string_view name) {
  // No cold name keeps less than this of a long one.
  constexpr size_t kAlwaysKept = 200;
  if (looks_cold(name)) name.remove_suffix(kColdSuffix.size());
  return gate_of(2, directory, name.substr(0, kAlwaysKept));
}

bool Gates::is_open(const Claim& claim) const {
  const auto found = states_.find(claim.gate);
  if (found == states_.end()) return true;
  const State& state = found->second;
  if (claim.way == Way::alone) return state.holders == 0;
  return state.holders >= 0 && (claim.way == Way::shared || state.waiting_alone == 0);
}

Gates::Pass::Pass(Gates& gates, std::initializer_list<Claim> claims) : gates_(gates), claims_(claims) {
  const Lock lock(gates.mutex_);
  for (const Claim& claim : claims)
    gates.states_[claim.gate].waiting_alone += claim.way == Way::alone ? 1 : 0;
  while (!std::ranges::all_of(
      claims, [&](const Claim& claim) REQUIRES(gates.mutex_) { return gates.is_open(claim); }))
    gates.left_.wait(gates.mutex_);
  for (const Claim& claim : claims) {
    State& state = gates.states_[claim.gate];
    state = claim.way == Way::alone ? State{-1, state.waiting_alone - 1}
                                    : State{state.holders + 1, state.waiting_alone};
  }
}

Gates::Pass::~Pass() {
  if (claims_.empty()) return;
  const Lock lock(gates_.mutex_);
  for (const Claim& claim : claims_) {
    const auto state = gates_.states_.find(claim.gate);
    state->second.holders = claim.way == Way::alone ? 0 : state->second.holders - 1;
    if (state->second.holders == 0 && state->second.waiting_alone == 0) gates_.states_.erase(state);
  }
  gates_.left_.notify_all();
}

}  // namespace augurfs
