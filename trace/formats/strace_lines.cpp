#include "trace/formats/strace_lines.h"

#include <cstring>

#include "trace/text_input.h"

namespace augurfs::formats {
namespace {

constexpr size_t kMostStraceThreads = 65536;
constexpr size_t kMostUnfinishedBytes = 16 * kMiB;
constexpr std::string_view kUnfinished = " <unfinished ...>";

struct StracePrefix {
  std::optional<Pid> thread;
  WallTime time;
};

StracePrefix take_strace_prefix(Scanner& line, TraceClock& clock) {
  constexpr uint32_t kLargestPid = 1U << 22U;
  StracePrefix prefix;
  Scanner ahead = line;
  const bool bracketed = ahead.take("[pid");
  ahead.skip();
  if (const std::optional<uint32_t> id = ahead.take_id(); id && *id <= kLargestPid) {
    if (ahead.take("<")) {
      ahead.take_until(">");
      ahead.take(">");
    }
    if (bracketed ? ahead.take("]") : ahead.take(" ") || ahead.take("\t")) {
      prefix.thread = Pid{*id};
      line = ahead;
    }
  }
  prefix.time = clock.take(line);
  // The time since the last line, the call's number and the instruction pointer.
  for (line.skip(); line.take("[") || line.take("(+"); line.skip()) {
    line.take_until("])");
    line.take_bytes(1);
  }
  return prefix;
}

std::string_view call_name_of(std::string_view text) {
  const size_t end = text.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789_?");
  return end != std::string_view::npos && text[end] == '(' ? text.substr(0, end) : "";
}

int errno_named(std::string_view name) {
  for (int code = 1; code <= EHWPOISON; ++code) {
    if (const char* const known = strerrorname_np(code); known != nullptr && name == known) return code;
  }
  return EIO;
}

Failure not_strace() { return fail(EINVAL, "it is not a line of strace"); }

}  // namespace

bool is_fork(std::string_view call) {
  return call == "clone" || call == "clone3" || call == "fork" || call == "vfork";
}

bool StraceLines::recognises(std::string_view text) {
  Scanner line(text);
  TraceClock clock;
  take_strace_prefix(line, clock);
  const std::string_view name = call_name_of(line.rest());
  if (name.empty()) return line.take("<... ") || line.take("+++ exited with ");
  // With its environment, the first line may be longer than what is looked at.
  if (name == "execve" || text.ends_with(kUnfinished)) return true;
  const std::optional<ArgumentList> list = split_arguments(line.rest().substr(name.size() + 1));
  return list && Scanner(list->after).take_word() == "=";
}

Pid StraceLines::thread_of(std::optional<Pid> shown, bool resumes) {
  if (alive_.size() > kMostStraceThreads) alive_.clear();
  if (!shown) {
    if (!alive_.contains(kFirst) && alive_.size() == 1) return *alive_.begin();
    alive_.insert(kFirst);
    first_is_unnamed_ = !id_of_first_;
    return kFirst;
  }
  // A new thread's first line neither resumes a call nor comes with no fork to explain it.
  if (first_is_unnamed_ && !alive_.contains(*shown) && (resumes || !forking())) {
    id_of_first_ = shown;
    first_is_unnamed_ = false;
  }
  if (shown == id_of_first_) return kFirst;
  alive_.insert(*shown);
  return *shown;
}

void StraceLines::suspend(Pid thread, Unfinished call) {
  lose(resume(thread));
  while (!unfinished_.empty() &&
         (unfinished_.size() >= kMostStraceThreads || unfinished_bytes_ > kMostUnfinishedBytes))
    lose(resume(unfinished_.begin()->first));
  if (is_fork(call_name_of(call.text))) ++forks_;
  unfinished_bytes_ += call.text.size();
  unfinished_[thread] = std::move(call);
}

std::optional<StraceLines::Unfinished> StraceLines::resume(Pid thread) {
  auto held = unfinished_.extract(thread);
  if (!held) return std::nullopt;
  if (is_fork(call_name_of(held.mapped().text))) --forks_;
  unfinished_bytes_ -= held.mapped().text.size();
  return std::move(held.mapped());
}

void StraceLines::lose(const std::optional<Unfinished>& call) {
  if (!call) return;
  const std::string_view name = call_name_of(call->text);
  if (!name.empty()) lost_(call->line, name, std::string_view(call->text).substr(name.size() + 1));
}

void StraceLines::finish() {
  for (auto each = unfinished_.begin(); each != unfinished_.end();) lose(resume((each++)->first));
}

Result<std::optional<Syscall>> StraceLines::read(std::string_view text, uint64_t number) {
  text = text.substr(0, text.find_last_not_of(" \t") + 1);
  const size_t message = text.rfind("strace: Process ");
  if (message != std::string_view::npos && (text.ends_with("tached") || text.ends_with(" threads"))) {
    if (broken_.size() > TextInput::kLongestLine) return not_strace();
    // It may have been started by its path.
    broken_ += text.starts_with('/') ? "" : text.substr(0, message);
    return std::nullopt;
  }
  // Its other messages, a stack (-k), a dump of data (-e read=), and the table of -C.
  in_summary_ = text.starts_with("% time") || (in_summary_ && text.find('(') == std::string_view::npos);
  if (in_summary_) {
    in_summary_ = !text.ends_with(" total");
    return std::nullopt;
  }
  if (text.starts_with("System call usage summary") || text.starts_with("strace: ") ||
      text.starts_with(" > ") || text.starts_with(" | ") || text.starts_with(" * "))
    return std::nullopt;
  if (broken_.empty()) return read_whole(text, number);
  return read_whole(std::exchange(broken_, {}).append(text), number);
}

Result<std::optional<Syscall>> StraceLines::read_whole(std::string_view text, uint64_t number) {
  Scanner line(text);
  const auto [shown, time] = take_strace_prefix(line, clock_);
  // A signal, or a notice in brackets of a change of personality.
  if (line.take("--- ") || (line.done() && text.ends_with(']'))) return std::nullopt;
  const bool resumes = line.take("<... ");
  const bool ends = line.take("+++ ");
  const std::string_view name = resumes ? line.take_word() : call_name_of(line.rest());
  if (!ends && (name.empty() || (resumes && !line.take("resumed>")))) return not_strace();
  const Pid thread = thread_of(shown, resumes);
  if (ends) return read_ending(thread, line.rest(), time, number);

  std::string_view rest = line.rest();
  if (rest.ends_with("<detached ...>")) {
    lose(resumes ? resume(thread) : Unfinished{number, time, std::string(rest)});
    return std::nullopt;
  }
  if (resumes) {
    std::optional<Unfinished> call = resume(thread);
    if (!call || call_name_of(call->text) != name) {
      lose(call);
      return fail(EINVAL, "it resumes a call whose start is not in the trace");
    }
    if (name == "close") return std::nullopt;
    call->text += rest;
    return complete(thread, *call, number);
  }
  if (!rest.ends_with(" ...>")) return complete(thread, {number, time, std::string(rest)}, number);
  const Unfinished call{number, time, std::string(rest.substr(0, rest.rfind(" <")))};
  suspend(thread, call);
  // Another thread can be given the descriptor before this one is seen to return.
  if (name == "close") return complete(thread, {number, time, call.text + ") = 0"}, number);
  return std::nullopt;
}

std::optional<Syscall> StraceLines::read_ending(Pid thread, std::string_view text, WallTime time,
                                                uint64_t number) {
  Scanner line(text);
  Pid ended = thread;
  if (line.take("superseded by execve in pid ")) {
    // A thread that calls exec goes on under the id of its process.
    ended = Pid{line.take_id().value_or(0)};
    if (std::optional<Unfinished> call = resume(ended)) suspend(thread, std::move(*call));
  }
  lose(resume(ended));
  alive_.erase(ended);
  return Syscall{number, number, time, ended, "exit", {}};
}

Result<std::optional<Syscall>> StraceLines::complete(Pid thread, const Unfinished& call, uint64_t number) {
  const std::string_view name = call_name_of(call.text);
  const std::optional<ArgumentList> list =
      split_arguments(std::string_view(call.text).substr(name.size() + 1));
  Scanner outcome(list ? list->after : "");
  if (!list || outcome.take_word() != "=") return fail(EINVAL, "its call has no result");

  Syscall done{number, call.line,         call.time,
               thread, std::string(name), {list->arguments.begin(), list->arguments.end()}};
  if (name == "exit" || name == "exit_group") {
    alive_.erase(thread);
  } else if (outcome.take("?")) {
    return std::nullopt;
  } else if (outcome.take("-1 ")) {
    done.error = errno_named(outcome.take_word());
    if (done.error == EINTR) return std::nullopt;
  } else {
    outcome.take("-");
    const std::optional<uint64_t> result = c_number(outcome.rest());
    if (!result) return fail(EINVAL, "its call has no result");
    done.result = *result;
    if (is_fork(name)) alive_.insert(Pid{static_cast<uint32_t>(done.result)});
  }
  return done;
}

}  // namespace augurfs::formats
