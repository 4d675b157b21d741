#include "base/log.h"

#include <sys/wait.h>
#include <unistd.h>

#include <set>

#include "base/text.h"
#include "tests/support/catch.h"
#include "tests/support/helpers.h"

namespace augurfs {

TEST_CASE("processes that share a log lose no line when it is rotated") {
  // Enough for one rotation, and not for two.
  constexpr size_t kWriters = 3;
  constexpr size_t kLines = 500;
  const std::string padding(1000, 'x');
  const testing::Scratch state;
  std::vector<pid_t> writers;
  for (size_t writer = 0; writer < kWriters; ++writer) {
    writers.push_back(fork());
    REQUIRE(writers.back() >= 0);
    if (writers.back() != 0) continue;
    start_log(LogTarget::file, state.fd(), "");
    for (size_t line = 0; line < kLines; ++line) log_info(padding + std::to_string(writer * kLines + line));
    _exit(0);
  }
  for (const pid_t writer : writers) REQUIRE(waitpid(writer, nullptr, 0) == writer);

  const std::string text = state.read("log.old") + state.read("log");
  std::set<std::string_view> numbers;
  for (const std::string_view line : split(text, '\n')) numbers.insert(line.substr(line.rfind('x') + 1));
  CHECK(numbers.size() == kWriters * kLines);
}

}  // namespace augurfs
