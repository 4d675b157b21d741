#include "fs/supervisor/child.h"

#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <climits>
#include <csignal>

#include "base/codec.h"
#include "base/thread.h"

namespace augurfs {

// One write of up to PIPE_BUF bytes arrives whole.
void Child::Parent::report(const Status& outcome) {
  Encoder out;
  out.number(outcome ? 0 : static_cast<uint64_t>(outcome.error().code));
  out.text(outcome ? "" : outcome.error().text().substr(0, PIPE_BUF - 16));
  if (pipe_) std::ignore = write_all(pipe_.get(), out.bytes());
  pipe_ = Fd();
}

Result<Child> Child::start(const std::function<Status(Parent&)>& body) {
  std::array<int, 2> ends{};
  TRY(check(pipe2(ends.data(), O_CLOEXEC | O_NONBLOCK)));
  Fd from_child(ends[0]);
  Parent parent{Fd(ends[1])};
  // If it were ignored, no status would be kept.
  std::ignore = std::signal(SIGCHLD, SIG_DFL);
  const pid_t pid = fork();
  TRY(explain(check(pid), "cannot start a process"));
  if (pid != 0) return Child(pid, std::move(from_child));

  from_child = Fd();
  const Status status = guarded([&] { return body(parent); });
  if (!status) parent.report(status);
  std::exit(status ? EXIT_SUCCESS : EXIT_FAILURE);  // NOLINT(concurrency-mt-unsafe): all threads have ended.
}

std::optional<Status> Child::take_report() {
  std::array<char, PIPE_BUF> bytes{};
  const ssize_t count = pipe_ ? read(pipe_.get(), bytes.data(), bytes.size()) : -1;
  if (count >= 0) pipe_ = Fd();
  if (count <= 0) return std::nullopt;
  Decoder in({bytes.data(), static_cast<size_t>(count)});
  const auto code = static_cast<int>(in.number());
  return code == 0 ? Status() : fail(code, std::string(in.text()));
}

std::optional<int> Child::reap() const {
  int status = 0;
  return waitpid(pid_, &status, WNOHANG) == pid_ ? std::optional(status) : std::nullopt;
}

bool Child::is_stopped() const {
  siginfo_t info{};
  return waitid(P_PID, static_cast<id_t>(pid_), &info, WSTOPPED | WNOHANG | WNOWAIT) == 0 && info.si_pid != 0;
}

}  // namespace augurfs
