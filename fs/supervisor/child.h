#pragma once

#include <functional>
#include <optional>

#include "base/fd.h"

namespace augurfs {

// A process that runs a function of this one, and reports once: that it is ready, or why it has failed.
class Child {
 public:
  // The child's end.
  class Parent {
   public:
    explicit Parent(Fd pipe) : pipe_(std::move(pipe)) {}
    // Only the first report is sent.
    void report(const Status& outcome);
    [[nodiscard]] int fd() const { return pipe_.get(); }

   private:
    Fd pipe_;
  };

  // This process must have one thread.
  static Result<Child> start(const std::function<Status(Parent&)>& body);

  [[nodiscard]] pid_t pid() const { return pid_; }
  // Readable when there is a report; -1 once that has been taken.
  [[nodiscard]] int fd() const { return pipe_.get(); }
  // Neither waits. The second gives the status of waitpid().
  std::optional<Status> take_report();
  [[nodiscard]] std::optional<int> reap() const;
  // By a signal, and not by a debugger.
  [[nodiscard]] bool is_stopped() const;

 private:
  Child(pid_t pid, Fd pipe) : pid_(pid), pipe_(std::move(pipe)) {}

  pid_t pid_;
  Fd pipe_;
};

}  // namespace augurfs
