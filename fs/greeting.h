#pragma once

#include "fs/supervisor/ledger.h"

struct fuse_session;

namespace augurfs {

// Answers the kernel's first request. If a dead daemon has done so, it only shows the request to libfuse,
// which serves nothing until then. Call it before anything else uses the session.
Status answer_greeting(fuse_session* session, Ledger& ledger);

}  // namespace augurfs
