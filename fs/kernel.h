#pragma once

#include <atomic>
#include <string>

#include "fs/node.h"

struct fuse_session;

namespace augurfs {

// What the daemon tells the kernel unasked, about what the kernel has cached. Thread-safe once connected.
class Kernel {
 public:
  void connect(fuse_session* session) { session_ = session; }
  // With the capabilities that the kernel announced.
  void note_capabilities(uint64_t capable);

  // Never waits.
  void expire_attributes(NodeId node) const;

  // Has the name looked up again at its next use, and disturbs nobody who is using it. It locks the
  // directory: never call it in a handler.
  void expire_name(NodeId directory, const std::string& name) const;
  [[nodiscard]] bool can_expire_names() const { return can_expire_names_; }

  // Has the node's pages, or those of a range, written back and dropped. It waits for reads and writes of the
  // node, so the caller must hold no mutex, and must not be serving a request for which the kernel locks
  // pages.
  void drop_pages(NodeId node, Range range = {}) const;

  // Puts the file's first bytes into the page cache. Nobody may have the file open.
  [[nodiscard]] bool store(NodeId node, std::string bytes) const;

 private:
  fuse_session* session_ = nullptr;
  std::atomic<bool> can_expire_names_ = false;
};

}  // namespace augurfs
