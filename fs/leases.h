#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <deque>
#include <functional>
#include <thread>

#include "base/signal.h"
#include "fs/kernel.h"
#include "fs/source.h"
#include "fs/tree.h"

namespace augurfs {

// Lets the kernel keep what it is told for an hour instead of a second, where that can be taken back: the
// inode is watched with inotify, and a change beneath the mount expires the kernel's copy. Only what has
// been quiet for a while is leased. Thread-safe.
class Leases {
 public:
  static constexpr auto kTerm = 1h;

  // A leased name that is being changed through the mount. If that is done the kernel knows of it, and
  // needs no notice; if not, its copy has to expire, because the name is no longer watched.
  class Change {
   public:
    Change(Leases& leases, NodeId directory, const char* name);
    Change(const Change&) = delete;
    Change& operator=(const Change&) = delete;
    ~Change();

    void done() { done_ = true; }
    // A renamed entry takes its lease along to a place where nobody watches it.
    void moved_to(const Change& other);

   private:
    Leases& leases_;
    const NodeId directory_;
    const char* const name_;
    bool leased_ = false;
    // The kernel has not heard of the change until the request is answered.
    Ledger::Entry fact_;
    bool done_ = false;
  };

  Leases(const Source& source, const Kernel& kernel, Ledger& ledger)
      : source_(source), kernel_(kernel), ledger_(ledger) {}
  ~Leases() { stop(); }

  // Until this is called, and if it fails, nothing is leased.
  Status start();
  // Call while requests are still being served.
  void stop();

  // These return whether the kernel may be given the long term.
  bool lease_missing(const Place& directory, const std::string& name);
  bool lease_entry(const Place& directory, const std::string& name, const Place& found);
  // Of a plain file whose name may have kept a lease while its attributes lost theirs.
  bool lease_attributes(const LastSeen& seen, const Place& file);
  // Ask before reading the attributes.
  [[nodiscard]] bool covers_attributes(NodeId node) const;

  // Whether an open directory may use the kernel's copy of its listing. If so, call end_listing() later: the
  // directory is watched until then, since the kernel would not ask again even when it is rewound.
  bool begin_listing(NodeId directory);
  void end_listing(NodeId directory);
  // As begin_listing(), for a directory that was opened under a dead daemon.
  bool resume_listing(const Place& directory);

  // Leased or not. It does nothing where there are no leases.
  void expire_soon(NodeId directory, const std::string& name);
  // Waits for those to be done, but briefly: the kernel may have locked their directory for a request.
  void await_expiries();

  void forget(NodeId node);
  [[nodiscard]] size_t size() const;

 private:
  struct Lease {
    int watch = 0;
    Clock::time_point ends;
    absl::flat_hash_map<std::string, Ledger::Entry> names;
    size_t listers = 0;
    bool was_read = false;
  };

  struct Notice {
    NodeId directory;
    // Empty for the listing.
    std::string name;
  };

  // Nodes that keep their leases, but not their attributes.
  using Touched = absl::flat_hash_set<NodeId>;

  [[nodiscard]] bool is_quiet(const Stat& st) const;
  bool watch_inode(int directory, const std::string& stored, const Place& found);
  bool watch(NodeId node, const std::string& path, uint32_t events, const std::string* name);
  bool has_room() REQUIRES(mutex_);
  void end(NodeId node) REQUIRES(mutex_);
  void revoke(NodeId node) REQUIRES(mutex_);
  bool withdraw(NodeId directory, const std::string& name) REQUIRES(mutex_);
  void withdraw_all(Lease& lease) REQUIRES(mutex_);
  void retire(Ledger::Entry fact) REQUIRES(mutex_);
  void expire_name(NodeId directory, std::string name);
  void note_expired(uint64_t count);
  void note_event(int watch, uint32_t events, const std::string& name, Touched& touched) REQUIRES(mutex_);
  void revoke_all() REQUIRES(mutex_);
  bool read_events();
  void run();

  const Source& source_;
  const Kernel& kernel_;
  Ledger& ledger_;
  Fd inotify_;
  Fd wakeup_;
  size_t most_watches_ = 0;
  std::atomic<bool> running_ = false;

  mutable Mutex mutex_;
  absl::flat_hash_map<NodeId, Lease> leases_ LOCKED_BY(mutex_);
  absl::flat_hash_map<int, NodeId> watched_ LOCKED_BY(mutex_);
  size_t names_ LOCKED_BY(mutex_) = 0;
  Clock::time_point next_sweep_ LOCKED_BY(mutex_);
  std::vector<Notice> notices_ LOCKED_BY(mutex_);
  uint64_t expiries_asked_ LOCKED_BY(mutex_) = 0;
  uint64_t expiries_done_ LOCKED_BY(mutex_) = 0;
  Condition expired_;
  // Names that are no longer watched, and that the kernel may still hold for long.
  absl::flat_hash_map<std::pair<NodeId, std::string>, Clock::time_point> expiring_ LOCKED_BY(mutex_);

  // They stay in the ledger until the kernel is sure to have let them go.
  std::deque<std::pair<Clock::time_point, Ledger::Entry>> retired_ LOCKED_BY(mutex_);

  std::jthread thread_;
};

}  // namespace augurfs
