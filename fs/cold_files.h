#pragma once

#include "fs/node.h"
#include "layout/cold/census.h"
#include "layout/cold/swap.h"

namespace augurfs {

struct Filesystem;

// Makes files cold and plain beneath a live mount, and keeps its nodes true. The caller of either must hold
// no pass. Thread-safe.
class ColdFiles {
 public:
  ColdFiles(Filesystem& fs, int state);

  // Returns what it saves. Fails as ColdSwap's prepare() and freeze() do.
  Result<Census::Totals> freeze(const std::string& path, const Stat& plain, uint64_t most_bytes,
                                const std::function<bool()>& interrupted);
  // These do nothing to a file that is plain.
  Status thaw(const Site& site, Thawing how = {}, std::optional<InodeKey> only = {});
  Status thaw(const std::string& path, Thawing how = {});
  // ESTALE if the file has come to be another inode.
  Status thaw(const NodePtr& node, uint64_t length);

  const ColdSwap swap;
  Census census;

 private:
  Result<Stored> take_note(const Site& site, InodeKey directory, const Stored& before);
  void note_displaced(InodeKey key);
  [[nodiscard]] bool is_displaced(const NodePtr& node);

  Filesystem& fs_;
  Mutex mutex_;
  // Those whose file has gone on in another inode. They look removed, but what is written to them is lost.
  std::vector<std::weak_ptr<Node>> displaced_ LOCKED_BY(mutex_);
};

}  // namespace augurfs
