#include "cli/trace_input.h"

#include <fmt/core.h>
#include <unistd.h>

#include <atomic>
#include <filesystem>

#include "base/path.h"
#include "base/text.h"
#include "cli/client.h"
#include "cli/config.h"
#include "cli/progress.h"
#include "fs/shared/state_place.h"
#include "fs/state_folder.h"
#include "trace/conversion.h"
#include "trace/formats/formats.h"
#include "trace/history.h"

namespace augurfs::cli {
namespace {

constexpr size_t kBatchEvents = 16384;

Result<Fd> copy_to_temporary(int from) {
  std::string path = std::filesystem::temp_directory_path() / "augurfs-XXXXXX";
  Fd copy = TRY(own(mkostemp(path.data(), O_CLOEXEC)));
  unlink(path.c_str());
  std::string buffer(64 * kKiB, '\0');
  while (true) {
    const ssize_t count = TEMP_FAILURE_RETRY(::read(from, buffer.data(), buffer.size()));
    TRY(check(count));
    if (count == 0) return copy;
    TRY(write_all(copy.get(), {buffer.data(), static_cast<size_t>(count)}));
  }
}

}  // namespace

Result<TraceInput> TraceInput::open(const std::string& trace, bool twice) {
  TraceInput input;
  input.name_ = trace == "-" ? "standard input" : trace;
  const std::string path = resolve_path(trace);
  if (const auto mounted = find_mount(TRY(read_mounts()), path); mounted && mounted->relative.empty()) {
    input.fd_ = TRY(TRY(Client::of(path)).history());
    input.root_ = path;
    return input;
  }
  input.fd_ = TRY(explain(trace == "-" ? duplicate(STDIN_FILENO) : open_at(AT_FDCWD, trace, O_RDONLY),
                          "cannot read " + trace, "give a trace file or a directory with a history"));
  const Stat st = TRY(stat_of(input.fd_.get()));
  if (!S_ISDIR(st.st_mode)) {
    if (twice && !S_ISREG(st.st_mode))
      input.fd_ = TRY(
          explain(copy_to_temporary(input.fd_.get()), "cannot keep a copy of " + input.name_, "give a file"));
    return input;
  }

  const std::string configured = TRY(configured_state(path));
  auto state = open_at(AT_FDCWD, configured.empty() ? present_state_of(path) : configured,
                       O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
  if (state) {
    input.fd_ = std::move(*state);
    input.root_ = path;
    return input;
  }
  if (state.error().code != ENOENT)
    return explain(state.error(), "cannot read the history of " + trace, "run this as its owner");
  if (!has_history(input.fd_.get()))
    return fail(ENOENT, trace + " has no history; if it was mounted with --state, give that folder");
  input.root_ = base_name(path) == kDefaultStateName ? parent_of(path) : "/";
  return input;
}

template <typename Item>
Status TraceInput::read_file(const std::function<bool(const Item&)>& visit) {
  lseek(fd_.get(), 0, SEEK_SET);  // A pipe is read only once.
  TextInput text = TRY(TextInput::open(TRY(duplicate(fd_.get()))));
  format_ = name_of(formats::detect(TRY(text.beginning())));
  bool any = false;
  const std::function<bool(const Item&)> noting = [&](const Item& item) {
    any = true;
    return visit(item);
  };
  Unreadable unreadable = TRY(formats::read_trace(text, noting));
  if (unreadable.rows == 0 || events_ || operations_) return {};
  unreadable_ = std::move(unreadable);
  const std::string first =
      fmt::format("the first is line {}: {}", unreadable_.first_line, unreadable_.first_reason);
  if (!any) return fail(EINVAL, fmt::format("no row can be read as {}; {}", format_, first));
  fmt::print(stderr, "augurfs: warning: {} {} of {} left out; {}\n", unreadable_.rows,
             unreadable_.rows == 1 ? "row" : "rows",
             printable(name_) + (unreadable_.rows == 1 ? " was" : " were"), printable(first));
  return {};
}

Status TraceInput::read_folder(const std::function<bool(const Event&)>& visit) const {
  const HistorySummary summary = TRY(read_history(fd_.get(), {}, visit));
  if (summary.unreadable_bytes > 0 && !events_ && !operations_) {
    fmt::print(stderr, "augurfs: warning: {} of the history are torn or damaged, and were left out\n",
               format_size(summary.unreadable_bytes));
  }
  return {};
}

template <typename Item>
Status TraceInput::read_items(const std::function<bool(const Item&)>& visit,
                              std::optional<uint64_t>& first_count) {
  uint64_t count = 0;
  const std::function<bool(const Item&)> counting = [&](const Item& item) {
    return count++ != first_count && visit(item);
  };
  const auto from_history = [&](const Event& event) {
    if constexpr (std::is_same_v<Item, Event>) {
      return counting(event);
    } else {
      return counting(operation_of(event));
    }
  };
  TRY(explain(root_.empty() ? read_file(counting) : read_folder(from_history), "cannot read " + name_));
  if (!first_count) first_count = count;
  return {};
}

Status TraceInput::read(const std::function<bool(const Event&)>& visit) { return read_items(visit, events_); }

Status TraceInput::read_operations(const OperationVisitor& visit) { return read_items(visit, operations_); }

Status TraceInput::read_batches(const std::function<void(std::span<const Event>)>& visit) {
  std::atomic<uint64_t> done = 0;
  const Progress progress([&] { return fmt::format("{} events", done.load()); });
  std::vector<Event> batch(kBatchEvents);
  size_t filled = 0;
  TRY(read([&](const Event& event) {
    batch[filled++] = event;
    if (filled < batch.size()) return true;
    visit(batch);
    done += std::exchange(filled, 0);
    return true;
  }));
  visit(std::span(batch).first(filled));
  return {};
}

}  // namespace augurfs::cli
