#pragma once

#include "base/file_version.h"
#include "layout/cold/names.h"

namespace augurfs {

// The attributes of a path as the mount shows it, but for its times.
Result<Stat> stat_as_plain(int source, const std::string& path);

// A regular file of the source, plain or cold, opened for background reading.
class Content {
 public:
  // EINVAL for anything else: opening a device or a FIFO has effects.
  static Result<Content> open(int source, const std::string& path);

  [[nodiscard]] int fd() const { return fd_.get(); }
  [[nodiscard]] bool is_cold() const { return cold_ != nullptr; }
  // As it was when it was opened.
  [[nodiscard]] const Stat& st() const { return st_; }
  // ESTALE if the file ends first.
  [[nodiscard]] Result<std::string> read(Range range) const;
  // EIO if it is cold and damaged.
  [[nodiscard]] Status verify(const std::function<bool()>& interrupted) const {
    return cold_ ? cold_->verify(fd(), interrupted) : Status();
  }
  // ESTALE if it has changed since it was opened.
  [[nodiscard]] Status check_unchanged() const;

 private:
  Fd fd_;
  Stat st_{};
  FileVersion stored_version_;
  std::unique_ptr<ColdReader> cold_;
};

}  // namespace augurfs
