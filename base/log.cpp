#include "base/log.h"

#include <spdlog/sinks/base_sink.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>
#include <unistd.h>

#include <cstdlib>
#include <ctime>

#include "base/fd.h"
#include "base/journal.h"
#include "base/text.h"
#include "base/units.h"

namespace augurfs {
namespace {

constexpr uint64_t kLargestLog = kMiB;

// Of the processes that find the log too large, only one may move it, or the second would put a log of one
// line in the place of the old one.
void rotate_log(int directory, int file, const Stat& written) {
  struct flock whole{};
  whole.l_type = F_WRLCK;
  if (fcntl(file, F_SETLK, &whole) != 0 && (errno == EAGAIN || errno == EACCES)) return;
  const auto named = stat_at(directory, "log");
  if (named && named->st_ino == written.st_ino) renameat(directory, "log", directory, "log.old");
}

// It is opened for each line, as another process may have moved it, or `forget` removed it.
Status append_to_log(int directory, std::string_view line) {
  const Fd file =
      TRY(open_at(directory, "log", O_WRONLY | O_APPEND | O_CREAT | O_NOFOLLOW | O_NONBLOCK, 0600));
  TRY(write_all(file.get(), line));
  const auto st = stat_of(file.get());
  if (st && static_cast<uint64_t>(st->st_size) > kLargestLog) rotate_log(directory, file.get(), *st);
  return {};
}

Journal::Priority priority_of(spdlog::level::level_enum level) {
  return level >= spdlog::level::err    ? Journal::Priority::error
         : level == spdlog::level::warn ? Journal::Priority::warning
                                        : Journal::Priority::info;
}

// spdlog's own sinks work by path, and our path may lie under our own mount.
class MountSink final : public spdlog::sinks::base_sink<std::mutex> {
 public:
  MountSink(LogTarget target, int state, std::string_view mountpoint)
      : target_(target),
        // Not a duplicate, which would keep the folder's lock.
        state_(open_at(state, ".", O_PATH | O_DIRECTORY).value_or(Fd())),
        journal_(target == LogTarget::journal ? Journal::open(mountpoint) : fail(ENOTCONN)) {}

 protected:
  void sink_it_(const spdlog::details::log_msg& message) override {
    if (journal_ &&
        journal_->send(priority_of(message.level), {message.payload.data(), message.payload.size()}))
      return;
    spdlog::memory_buf_t buffer;
    formatter_->format(message, buffer);
    const std::string_view line(buffer.data(), buffer.size());
    if (target_ == LogTarget::standard_error) {
      if (!write_all(STDERR_FILENO, line) && state_) std::ignore = append_to_log(state_.get(), line);
    } else if (!state_ || !append_to_log(state_.get(), line)) {
      std::ignore = write_all(STDERR_FILENO, line);
    }
  }
  void flush_() override {}

 private:
  LogTarget target_;
  Fd state_;
  Result<Journal> journal_;
};

void log_to(spdlog::sink_ptr sink) {
  // The time zone's file may lie in the directory.
  tzset();
  auto logger = std::make_shared<spdlog::logger>("augurfs", std::move(sink));
  logger->set_pattern("[%Y-%m-%d %H:%M:%S.%e] [%n %P] [%l] %v");
  spdlog::set_default_logger(std::move(logger));
}

}  // namespace

void log_info(std::string_view message) { spdlog::info("{}", printable(message)); }
void log_warning(std::string_view message) { spdlog::warn("{}", printable(message)); }
void log_error(std::string_view message) { spdlog::error("{}", printable(message)); }

// The variable is inherited by processes whose standard error is something else.
bool standard_error_is_journal() {
  const char* stream = secure_getenv("JOURNAL_STREAM");
  const auto st = stat_of(STDERR_FILENO);
  return stream != nullptr && st && stream == fmt::format("{}:{}", st->st_dev, st->st_ino);
}

void log_to_standard_error() { log_to(std::make_shared<spdlog::sinks::stderr_sink_mt>()); }

void start_log(LogTarget target, int state, std::string_view mountpoint) {
  log_to(std::make_shared<MountSink>(target, state, mountpoint));
}

}  // namespace augurfs
