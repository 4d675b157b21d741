#pragma once

#include "base/mutex.h"
#include "layout/cold/names.h"

namespace augurfs {

// How many cold files the source has, and what they save, so that saying so takes no walk. Thread-safe.
class Census {
 public:
  static constexpr const char* kFile = "cold";

  struct Totals {
    int64_t files = 0;
    int64_t saved_bytes = 0;

    // Nothing for a plain file.
    static Totals of(const Stored& stored);
    Totals& operator+=(const Totals& other);
    Totals operator-() const { return {-files, -saved_bytes}; }
  };

  // Fails if the file comes from a newer release.
  static Status check_version(int state);

  explicit Census(int state) : state_(state) {}
  void load();
  Status save();

  void add(Totals change);
  // After a walk of the whole source.
  void set(Totals totals);
  [[nodiscard]] Totals totals() const;
  // False after a crash or the loss of the state, until the next walk.
  [[nodiscard]] bool is_known() const;

 private:
  void note_unsaved() REQUIRES(mutex_);

  const int state_;
  mutable Mutex mutex_;
  Totals totals_ LOCKED_BY(mutex_);
  bool known_ LOCKED_BY(mutex_) = false;
  bool saved_ LOCKED_BY(mutex_) = true;
};

}  // namespace augurfs
