// strace's output. A child often shows before the fork that names it returns, so lines wait here until then.

#include <deque>

#include "trace/formats/strace_calls.h"

namespace augurfs::formats {
namespace {

constexpr size_t kMostWaitingBytes = 8 * kMiB;

size_t memory_of(const Syscall& call) {
  size_t bytes = sizeof call + call.name.size();
  for (const std::string& argument : call.arguments) bytes += sizeof(std::string) + argument.size();
  return bytes;
}

bool is_fork_of(const Syscall& call, Pid child) {
  return call.error == 0 && call.result == static_cast<uint32_t>(child) && is_fork(call.name);
}

class StraceReader : public LineReader {
 public:
  explicit StraceReader(Output& output)
      : output_(output), lines_(std::bind_front(&StraceReader::count_lost, this)), calls_(output) {}

  Status read(std::string_view text, uint64_t number) override {
    std::optional<Syscall> call = TRY(lines_.read(text, number));
    if (!call) return {};
    const bool may_help = waiting_.empty() || is_fork(call->name);
    waiting_bytes_ += memory_of(*call);
    waiting_.push_back(std::move(*call));
    const bool patient = lines_.forking() && waiting_bytes_ < kMostWaitingBytes;
    if (may_help || !patient) drain(patient);
    return {};
  }

  void finish() override {
    lines_.finish();
    drain(false);
    calls_.finish();
  }

 private:
  void count_lost(uint64_t line, std::string_view name, std::string_view arguments) {
    if (StraceCalls::could_open_or_change(name, arguments))
      output_.unreadable.add(line, "its call is unfinished, and is never resumed");
  }

  void drain(bool patient) {
    while (!waiting_.empty()) {
      auto next = waiting_.begin();
      if (!calls_.knows(next->thread) && next->name != "exit") {
        const auto fork = std::ranges::find_if(
            waiting_, [&](const Syscall& call) { return is_fork_of(call, next->thread); });
        if (fork == waiting_.end() && patient) return;
        if (fork != waiting_.end()) next = fork;
      }
      if (const Status taken = calls_.take(*next); !taken)
        output_.unreadable.add(next->line, taken.error().text());
      waiting_bytes_ -= memory_of(*next);
      waiting_.erase(next);
    }
  }

  Output& output_;
  StraceLines lines_;
  StraceCalls calls_;
  std::deque<Syscall> waiting_;
  size_t waiting_bytes_ = 0;
};

}  // namespace

bool is_strace_line(std::string_view line) { return StraceLines::recognises(line); }

std::unique_ptr<LineReader> make_strace_reader(Output& output) {
  return std::make_unique<StraceReader>(output);
}

}  // namespace augurfs::formats
