#pragma once

#include <memory>

#include "base/mutex.h"
#include "trace/replay/confinement.h"
#include "trace/replay/script.h"

namespace augurfs::replay {

// What all players share. Thread-safe.
class Stage {
 public:
  explicit Stage(const Confinement& confined);

  [[nodiscard]] std::shared_ptr<Fd> find(Handle handle) const;
  // Null closes it.
  void set(Handle handle, std::shared_ptr<Fd> file);
  // Up to `most` bytes to write.
  [[nodiscard]] std::string_view contents(const Step& step, uint64_t offset, uint64_t most) const;

  const Confinement& directory;

 private:
  std::string ordinary_;
  std::string compressed_;
  mutable Mutex mutex_;
  absl::flat_hash_map<Handle, std::shared_ptr<Fd>> files_ LOCKED_BY(mutex_);
};

struct Performance {
  // An errno, or Tree::kShortRead.
  int error = 0;
  Clock::duration latency{};
  // Of an open, without the reads and writes that it implies.
  std::optional<Clock::duration> open_latency{};
  uint64_t bytes_read = 0;
  uint64_t bytes_written = 0;
};

// Makes the system calls of one thread's steps.
class Player {
 public:
  explicit Player(Stage& stage) : stage_(stage) {}

  Performance play(const Step& step);

 private:
  // A trace of NFS has no opens, so a file stays open while it is being used.
  struct Kept {
    FileNumber file = FileNumber::none;
    int flags = 0;
    std::shared_ptr<Fd> fd;
  };

  Status perform(const Step& step);
  Status open(const Step& step);
  Status use_contents(const Step& step);
  Status use_attributes(const Operation& operation);
  Status change_name(const Operation& operation);
  Status change_two_names(const Operation& operation);
  Result<std::shared_ptr<Fd>> descriptor_for(const Step& step);
  Result<uint64_t> read(int fd, Range range);
  Status write(int fd, const Step& step);

  Stage& stage_;
  Kept kept_;
  std::string buffer_;
  Performance performance_;
};

}  // namespace augurfs::replay
