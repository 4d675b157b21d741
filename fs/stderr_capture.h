#pragma once

#include <sys/mman.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"
#include "base/units.h"

namespace augurfs {

// libfuse and fusermount3 give their reasons only on standard error. This collects them while it lives.
class StderrCapture {
 public:
  StderrCapture()
      : text_(memfd_create("stderr", MFD_CLOEXEC)), saved_(fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0)) {
    if (text_ && saved_) dup2(text_.get(), STDERR_FILENO);
  }
  StderrCapture(const StderrCapture&) = delete;
  StderrCapture& operator=(const StderrCapture&) = delete;
  ~StderrCapture() {
    if (text_ && saved_) dup2(saved_.get(), STDERR_FILENO);
  }

  [[nodiscard]] std::string first_line() const {
    std::string text(kKiB, '\0');
    text.resize(read_at(text_.get(), text, 0).value_or(0));
    const auto lines = split(text, '\n');
    return lines.empty() ? "no reason was given" : std::string(lines.front());
  }

 private:
  Fd text_;
  Fd saved_;
};

}  // namespace augurfs
