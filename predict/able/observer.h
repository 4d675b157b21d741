#pragma once

#include <absl/container/btree_map.h>

#include <deque>

#include "base/bounded_map.h"
#include "predict/able/recent_past.h"
#include "predict/able/sample.h"

namespace augurfs::able {

// Follows new files and directories through a stream of events, and keeps the labels of their samples up to
// date for an hour. Bounded. Not thread-safe.
class Observer {
 public:
  static constexpr auto kRipening = 2s;

  // A file or directory that is still followed, under the name that it has now.
  struct Living {
    std::string path;
    SamplePtr sample;
    WallTime born;
    bool is_directory;
  };

  // Returns the sample that the event begins, if any.
  SamplePtr observe(const Event& event);
  // Counts each change of a label.
  [[nodiscard]] uint64_t changes() const { return changes_; }
  // At the end of a trace: labels the files that were never closed by what is known of them.
  void finish();

  [[nodiscard]] std::vector<Living> living() const;

 private:
  struct Life {
    SamplePtr sample;
    WallTime born;
    bool is_directory = false;
    std::vector<std::string> names{};
    bool renamed = false;
    bool inode_short = false;
    bool name_short = false;
    uint64_t size = 0;
    // The creator has closed it.
    bool closed = false;
    bool written = false;
    bool rewritten = false;
    bool read = false;
    // Opens for reading whose close has not said otherwise.
    uint32_t readers = 0;
    bool opened_soon = false;
    uint32_t uses = 0;
  };
  using LifePtr = std::shared_ptr<Life>;
  struct Handle {
    LifePtr life;
    std::string opened_as;
    Access access;
    bool is_creator;
  };

  SamplePtr begin(const Event& event);
  void note_open(const Event& event, const LifePtr& life, bool is_creator);
  void note_close(const Event& event);
  void note_rename(const Event& event);
  void note_use_of(std::string_view directory);
  [[nodiscard]] LifePtr find(std::string_view path) const;
  void add_name(const LifePtr& life, const std::string& path, WallTime time);
  LifePtr take_name(const std::string& path, WallTime time);
  void remove(const std::string& path, WallTime time);
  void relabel(Life& life);
  void stop_following(Life& life);
  void stop_following_oldest();
  void bury_dead();

  absl::btree_map<std::string, LifePtr, std::less<>> by_path_;
  std::deque<LifePtr> by_age_;
  BoundedMap<Pid, std::vector<Handle>> handles_{256};
  RecentPast past_;
  uint64_t changes_ = 0;
  size_t births_since_burial_ = 0;
};

}  // namespace augurfs::able
