#pragma once

#include <thread>

#include "base/mutex.h"
#include "predict/able/observer.h"
#include "predict/able/tree.h"
#include "predict/able/window.h"
#include "predict/usage.h"

namespace augurfs {

// The daemon's attribute trees. It labels new files as events come, grows the trees again on a thread of its
// own, and keeps their samples in the state folder. Thread-safe.
class AttributeTrees {
 public:
  static constexpr const char* kFile = "attributes";
  // The chance that a rule must give before it is acted on.
  static constexpr double kSure = 0.85;

  // Fails if the file comes from a newer release.
  static Status check_version(int state);

  explicit AttributeTrees(int state) : state_(state) {}
  // Saves.
  ~AttributeTrees();
  Status start();

  void observe(const Event& event);
  // For the handlers, which cannot wait for their events to come round.
  void note_open(const Event& open);
  able::Birth birth_of(const Event& creation);
  // Never waits for training.
  [[nodiscard]] std::shared_ptr<const able::Forest> forest() const;
  // With all that has been observed.
  std::shared_ptr<const able::Forest> fresh_forest();
  // Of the latest file whose name is most like this one.
  std::optional<able::Birth> birth_like(const std::string& path);
  // The new files and directories that are expected to be hot, as if they had been used already.
  std::vector<Usage> promising();
  // Erases the samples that match, and the rules that came from them.
  Status forget(const std::function<bool(const able::Birth&)>& matches);
  [[nodiscard]] size_t samples() const;

 private:
  void load() REQUIRES(mutex_);
  Status save() REQUIRES(training_);
  void train() REQUIRES(training_);
  bool await_work(Clock::time_point not_before);
  void run();

  const int state_;
  Mutex training_;

  mutable Mutex mutex_;
  Condition stirred_;
  able::Observer observer_ LOCKED_BY(mutex_);
  able::Window window_ LOCKED_BY(mutex_);
  bool loaded_ LOCKED_BY(mutex_) = false;
  bool untrained_ LOCKED_BY(mutex_) = true;
  bool unsaved_ LOCKED_BY(mutex_) = false;
  bool stopping_ LOCKED_BY(mutex_) = false;

  mutable Mutex forest_mutex_;
  able::RecentPast past_ LOCKED_BY(forest_mutex_);
  std::shared_ptr<const able::Forest> forest_ LOCKED_BY(forest_mutex_) = std::make_shared<able::Forest>();
  std::jthread thread_;
};

}  // namespace augurfs
