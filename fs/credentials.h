#pragma once

#include <linux/capability.h>
#include <sys/types.h>

#include <array>
#include <optional>
#include <vector>

#include "base/result.h"

namespace augurfs {

// While one lives, the calling thread of a root daemon acts on the source as another user. New files thus
// get their owner, group and ACL from the source's own rules, and writes count against that user's quota.
// It still passes permission checks: the kernel has made those, with all of the caller's groups and
// capabilities, before it sent the request.
class ActingAs {
 public:
  // Does nothing.
  ActingAs() = default;
  // `groups` matter only where a set-group-id bit is at stake.
  static Result<ActingAs> user(uid_t uid, gid_t gid, const std::optional<std::vector<gid_t>>& groups);

  ActingAs(ActingAs&& other) noexcept : saved_(std::exchange(other.saved_, std::nullopt)) {}
  ActingAs& operator=(ActingAs&&) = delete;
  ~ActingAs();

 private:
  using Capabilities = std::array<__user_cap_data_struct, 2>;

  struct Saved {
    uid_t uid = 0;
    gid_t gid = 0;
    Capabilities capabilities{};
    std::optional<std::vector<gid_t>> groups;
  };

  std::optional<Saved> saved_;
};

}  // namespace augurfs
