#include "base/log.h"

#include <spdlog/sinks/base_sink.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>

#include "base/fd.h"
#include "base/text.h"
#include "base/units.h"

namespace augurfs {
namespace {

// spdlog's own file sinks work by path, and our path may lie under our own mount.
class DirectorySink final : public spdlog::sinks::base_sink<std::mutex> {
 public:
  explicit DirectorySink(int directory) : directory_(directory) {}

 protected:
  void sink_it_(const spdlog::details::log_msg& message) override {
    spdlog::memory_buf_t line;
    formatter_->format(message, line);
    const auto file = open_at(directory_, "log", O_WRONLY | O_APPEND | O_CREAT | O_NOFOLLOW, 0600);
    if (!file || !write_all(file->get(), {line.data(), line.size()})) return;
    const auto st = stat_of(file->get());
    if (st && static_cast<uint64_t>(st->st_size) > kMiB) renameat(directory_, "log", directory_, "log.old");
  }
  void flush_() override {}

 private:
  int directory_;
};

void log_to(spdlog::sink_ptr sink) {
  spdlog::set_default_logger(std::make_shared<spdlog::logger>("augurfs", std::move(sink)));
}

}  // namespace

void log_info(std::string_view message) { spdlog::info("{}", printable(message)); }
void log_warning(std::string_view message) { spdlog::warn("{}", printable(message)); }

void log_to_standard_error() { log_to(std::make_shared<spdlog::sinks::stderr_sink_mt>()); }
void log_to_directory(int directory) { log_to(std::make_shared<DirectorySink>(directory)); }

}  // namespace augurfs
