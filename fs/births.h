#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/flat_hash_set.h>

#include <atomic>
#include <shared_mutex>
#include <thread>

#include "fs/mount_options.h"
#include "fs/tree.h"
#include "layout/hot_entry.h"
#include "predict/able/attributes.h"

namespace augurfs {

struct Filesystem;

// Decides which new files are born in the hot region, knows them by their names, and moves them to the source
// when they have outlived the prediction. Thread-safe.
class Births {
 public:
  struct Newborn {
    InodeKey directory;
    SharedFd directory_fd;
    std::string name;
    InodeKey key;
    FormPtr form;
  };
  using NewbornPtr = std::shared_ptr<const Newborn>;

  struct Counts {
    uint64_t born = 0;
    uint64_t died_unwritten = 0;
    uint64_t living = 0;
  };

  Births(Filesystem& fs, Nursery& nursery, BornHot policy) : fs_(fs), nursery_(nursery), policy_(policy) {}
  ~Births() { stop(); }
  Status start();
  // Moves all to the source. Call it once no request can come.
  void stop();

  [[nodiscard]] bool would_bear(const able::Birth& birth) const { return allowance_for(birth).has_value(); }
  // Has `create` make the file in a crib. Null if it is to be made in the source, which also gives any error.
  NewbornPtr bear(const Place& directory, const able::Birth& birth,
                  const std::function<Status(Nursery::Crib&)>& create);
  // The caller holds the name's gate.
  [[nodiscard]] NewbornPtr find(InodeKey directory, const std::string& name) const;
  [[nodiscard]] NewbornPtr find(const std::string& path) const;
  [[nodiscard]] std::vector<Listing::Item> in_directory(InodeKey directory) const;

  // Returns whether the name was a newborn's. The caller must hold no pass.
  Result<bool> remove(const Place& directory, const std::string& name);

  // These move files to the source. The caller must hold no pass.
  Status settle(const NewbornPtr& newborn);
  Status settle(const NodePtr& node);
  Status settle_directory(InodeKey directory);
  // None is born while the result is held. The register names files by their paths, so hold it to rename a
  // directory.
  Result<std::unique_lock<std::shared_mutex>> settle_all();

  // The last step of a program's fsync. EIO, once, if the file lost bytes while it was newborn.
  Status finish_sync(const Node& node);

  [[nodiscard]] Counts counts() const;

 private:
  struct Entry {
    NewbornPtr newborn;
    Clock::time_point due;
  };

  [[nodiscard]] std::optional<uint64_t> allowance_for(const able::Birth& birth) const;
  bool is_ready();
  [[nodiscard]] bool can_be_born(const Place& directory, const std::string& name) const;
  [[nodiscard]] std::vector<NewbornPtr> select(const std::function<bool(const Entry&)>& wanted) const;
  Status move_handles(InodeKey key, const Nursery::Crib& crib, const std::function<Status()>& move);
  void strike(const Newborn& newborn);
  void rescue_stranded();
  bool await_work();
  void run();

  Filesystem& fs_;
  Nursery& nursery_;
  const BornHot policy_;
  std::shared_mutex pausing_;
  std::atomic<bool> any_ = false;

  mutable Mutex mutex_;
  Condition changed_;
  absl::btree_map<std::pair<InodeKey, std::string>, Entry> entries_ LOCKED_BY(mutex_);
  std::optional<bool> ready_ LOCKED_BY(mutex_);
  // When the names of the last ones are to be erased from the register.
  std::optional<Clock::time_point> tidy_at_ LOCKED_BY(mutex_);
  absl::flat_hash_set<InodeKey> spoiled_ LOCKED_BY(mutex_);
  bool stopping_ LOCKED_BY(mutex_) = false;
  Counts counts_ LOCKED_BY(mutex_);
  std::jthread thread_;
};

}  // namespace augurfs
