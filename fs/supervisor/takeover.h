#pragma once

#include <thread>

#include "fs/filesystem.h"

struct fuse_buf;
struct fuse_session;

namespace augurfs {

// Carries on where a dead daemon has left the connection. The nodes in its ledger get their ids again, and
// its handles are opened again. Any other id is answered with ESTALE, upon which the kernel looks the path
// up.
class Takeover {
 public:
  // Call once the source has been recovered and the leases started, and before the first request.
  // `cautious`: repeat only those of the dead daemon's requests that have to be.
  Takeover(Filesystem& fs, fuse_session* session, Ledger& ledger, bool cautious);

  // Nobody watches what the dead daemon has leased. Call these while requests are being served.
  Status end_old_leases();
  void wait();

  // Call with each request. If this returns false, the request has been refused.
  [[nodiscard]] bool admits(const fuse_buf& request) const;

 private:
  void restore();
  Result<NodePtr> find_and_restore(const NodePtr& parent, const NodeFact& fact, const std::string& name);
  Status reopen_handle(const NodePtr& node, const HandleFact& fact);

  Filesystem& fs_;
  const int device_;
  Ledger& ledger_;
  const bool cautious_;
  std::vector<Ledger::Inherited<LeaseFact>> leases_;
  std::vector<NodeId> restored_;
  std::vector<NodeId> listed_;
  std::jthread thread_;
};

}  // namespace augurfs
