#include "cli/timing/children.h"

#include <absl/cleanup/cleanup.h>
#include <fmt/core.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"

namespace augurfs::cli {
namespace {

std::string last_line_of(int file) {
  std::string tail(400, '\0');
  const auto size = static_cast<uint64_t>(std::max<off_t>(0, lseek(file, 0, SEEK_END)));
  tail.resize(read_at(file, tail, size - std::min<uint64_t>(size, tail.size())).value_or(0));
  const std::vector<std::string_view> lines = split(tail, '\n');
  return lines.empty() ? "" : fmt::format(" ({})", lines.back());
}

Result<pid_t> spawn(std::vector<std::string>& command, const std::string& directory, int errors,
                    const sigset_t& mask) {
  posix_spawn_file_actions_t actions;
  posix_spawnattr_t attributes;
  posix_spawn_file_actions_init(&actions);
  posix_spawnattr_init(&attributes);
  const absl::Cleanup destroy = [&] {
    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
  };
  posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, "/dev/null", O_WRONLY, 0);
  posix_spawn_file_actions_adddup2(&actions, errors, STDERR_FILENO);
  posix_spawn_file_actions_addchdir_np(&actions, directory.c_str());
  // In a group of its own, so that a signal reaches all that it has started, and reaches it only through us.
  posix_spawnattr_setsigmask(&attributes, &mask);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSID);

  std::vector<char*> words;
  words.reserve(command.size() + 1);
  for (std::string& word : command) words.push_back(word.data());
  words.push_back(nullptr);
  pid_t child = 0;
  const int error = posix_spawnp(&child, words.front(), &actions, &attributes, words.data(), environ);
  if (error != 0)
    return explain(Error{error, {}}, "cannot run " + command.front(), "give a command that works here");
  return child;
}

}  // namespace

Children::Children() {
  sigemptyset(&endings_);
  for (const int ending : {SIGINT, SIGTERM, SIGHUP}) sigaddset(&endings_, ending);
  sigset_t blocked = endings_;
  sigaddset(&blocked, SIGCHLD);
  std::ignore = std::signal(SIGCHLD, SIG_DFL);
  pthread_sigmask(SIG_BLOCK, &blocked, &before_);
}

Children::~Children() { pthread_sigmask(SIG_SETMASK, &before_, nullptr); }

Status Children::check_interrupt() {
  const timespec at_once{};
  interrupted_ = sigtimedwait(&endings_, nullptr, &at_once) > 0 || interrupted_;
  return interrupted_ ? fail(EINTR, "interrupted; nothing was measured") : Status();
}

Result<Clock::duration> Children::run(std::vector<std::string> command, const std::string& directory,
                                      bool interruptible) {
  if (interruptible) TRY(check_interrupt());
  const Fd errors = TRY(own(memfd_create("errors", MFD_CLOEXEC)));
  sigset_t awaited = endings_;
  sigaddset(&awaited, SIGCHLD);
  const Clock::time_point start = Clock::now();
  const pid_t child = TRY(spawn(command, directory, errors.get(), before_));
  int status = 0;
  while (waitpid(child, &status, WNOHANG) == 0) {
    const int signal = sigwaitinfo(&awaited, nullptr);
    if (signal <= 0 || signal == SIGCHLD) continue;
    // A second signal is for a program that does not heed the first.
    if (interruptible) kill(-child, interrupted_ ? SIGKILL : signal);
    interrupted_ = true;
  }
  const Clock::duration took = Clock::now() - start;
  if (interruptible) TRY(check_interrupt());
  if (status == 0) return took;
  const std::string ending = WIFEXITED(status) ? fmt::format("exited with status {}", WEXITSTATUS(status))
                                               : fmt::format("was ended by signal {}", WTERMSIG(status));
  return fail(ECHILD, fmt::format("{} {}{}", command.front(), ending, last_line_of(errors.get())));
}

Result<Clock::duration> Children::run(const std::vector<std::string>& command, const std::string& directory) {
  return run(command, directory, true);
}

Status Children::run_to_the_end(const std::vector<std::string>& command) {
  TRY(run(command, "/", false));
  return {};
}

}  // namespace augurfs::cli
