#pragma once

#include <absl/container/inlined_vector.h>

#include <atomic>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/file_version.h"
#include "base/small_mutex.h"
#include "fs/supervisor/facts.h"
#include "layout/cold/names.h"
#include "layout/nursery.h"

namespace augurfs {

class Node;
using NodePtr = std::shared_ptr<Node>;
using SharedFd = std::shared_ptr<const Fd>;

// How long the kernel may trust a name or attributes without a lease. It rounds up to its tick, and this must
// end within 1 s.
inline constexpr auto kKernelTimeout = 900ms;

// What a regular file is, where it is not simply a file of the source: cold, or born in the hot region.
struct Form {
  // Null for a plain file.
  static std::shared_ptr<const Form> of(const Stored& stored) {
    return stored.cold ? std::make_shared<const Form>(Form{stored.cold}) : nullptr;
  }

  std::optional<ColdLabel> cold;
  std::shared_ptr<Nursery::Crib> crib{};
  // How large it may grow in its crib.
  uint64_t allowance = 0;
};
using FormPtr = std::shared_ptr<const Form>;

// An inode of the source that the kernel knows. It holds no descriptor unless it is open or has lost its
// name: it is found again by path.
class Node {
 public:
  struct Name {
    NodePtr parent;
    // As it is stored.
    std::string name;
    bool operator==(const Name&) const = default;
  };

  // The size that a dead daemon gave the kernel.
  static constexpr uint64_t kSizeUnknown = UINT64_MAX;

  Node(NodeId node_id, const Stat& st)
      : id(node_id), key(InodeKey::of(st)), type(static_cast<uint16_t>(st.st_mode & S_IFMT)) {}

  [[nodiscard]] bool is(const Stat& st) const {
    return key == InodeKey::of(st) && type == (st.st_mode & S_IFMT);
  }

  // It changes only while the file's gate is held alone.
  [[nodiscard]] FormPtr form() const {
    if (!has_form_) return nullptr;
    const Lock lock(mutex);
    return form_;
  }
  void set_form(FormPtr form) {
    const Lock lock(mutex);
    has_form_ = form != nullptr;
    form_.swap(form);
  }
  [[nodiscard]] std::optional<ColdLabel> cold_label() const {
    const FormPtr now = form();
    return now ? now->cold : std::nullopt;
  }
  [[nodiscard]] bool is_cold() const {
    const FormPtr now = form();
    return now && now->cold;
  }
  // The attributes of a descriptor on it, as if it were a plain file of the source.
  [[nodiscard]] Result<Stat> stat(int fd) const {
    const Stat st = TRY(stat_of(fd));
    const FormPtr now = form();
    if (!now) return st;
    return now->crib && now->crib->twin() ? now->crib->renumbered(st) : as_plain(st, now->cold);
  }

  const NodeId id;
  const InodeKey key;
  const uint16_t type;

 private:
  std::atomic<bool> has_form_ = false;

 public:
  // The rest is what the kernel holds of this inode, in an order that leaves few gaps.

  // It has no pages of the file, and no read or write of it can be on its way.
  bool untouched LOCKED_BY(mutex) = true;
  mutable SmallMutex mutex;
  // The attributes that it was last given.
  FileVersion told LOCKED_BY(mutex);
  struct {
    mode_t mode = 0;
    uid_t uid = 0;
    gid_t gid = 0;
  } told_access LOCKED_BY(mutex);
  // Handles that are open for reading and writing. Their mappings may hold data that the source lacks.
  uint32_t mappable_handles LOCKED_BY(mutex) = 0;
  // The hash of the ACL that it was last given, and a change time at which that was still the source's.
  std::optional<uint32_t> told_acl LOCKED_BY(mutex);
  WallTime told_acl_holds_at LOCKED_BY(mutex);
  // Until then it may have judged a request by rights that were changed beneath the mount. See fs/rights.h.
  Clock::time_point rights_doubted_until LOCKED_BY(mutex);
  // The size that it has in mind, and the one before, in case it has not taken in our last reply.
  uint64_t size LOCKED_BY(mutex) = 0;
  uint64_t earlier_size LOCKED_BY(mutex) = 0;

  // Any pages that it has are of this version.
  std::optional<FileVersion> pages LOCKED_BY(mutex);

 private:
  // What most nodes do without, most of the time.
  struct Extras {
    absl::InlinedVector<SharedFd, 1> open_files;
    // Until then the kernel may still reach this node by a name that was changed beneath the mount.
    Clock::time_point doubted_until;
    Ledger::Entry fact;
  };

  FormPtr form_ LOCKED_BY(mutex);

  // The rest is guarded by the table's mutex.
  friend class NodeTable;
  uint64_t lookups_ = 0;
  absl::InlinedVector<Name, 1> names_;
  std::unique_ptr<Extras> extras_;
};

}  // namespace augurfs
