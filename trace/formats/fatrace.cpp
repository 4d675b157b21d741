// fatrace: [TIME] NAME(PID) [[UID:GID]]: KINDS PATH. It shows neither sizes nor failures.

#include <fmt/core.h>
#include <sys/stat.h>

#include "base/bounded_map.h"
#include "base/checksum.h"
#include "trace/formats/readers.h"
#include "trace/formats/scanner.h"

namespace augurfs::formats {
namespace {

// The size of a write is not shown.
constexpr uint64_t kFatraceWrite = 4 * kKiB;

struct FatraceLine {
  Actor actor;
  std::string_view kinds;
  std::string_view path;

  [[nodiscard]] bool has(std::string_view any_of) const {
    return kinds.find_first_of(any_of) != std::string_view::npos;
  }
};

void take_fatrace_user(Scanner& line, Actor& actor) {
  if (!line.take(" [")) return;
  if (const auto uid = line.take_id()) actor.uid = Uid{*uid};
  if (line.take(":")) actor.gid = line.take_id().value_or(0);
  line.take("]");
}

std::optional<FatraceLine> parse_fatrace(std::string_view text) {
  // A program's name may hold parentheses too, and has at most 15 characters.
  for (size_t open = text.find('('); open < 32; open = text.find('(', open + 1)) {
    Scanner line(text.substr(open + 1));
    const std::optional<uint32_t> pid = line.take_id();
    if (!pid || !line.take(")")) continue;
    Actor actor{.pid = Pid{*pid}, .thread = Pid{*pid}, .exe = std::string(text.substr(0, open))};
    take_fatrace_user(line, actor);
    if (!line.take(":")) continue;
    const std::string_view kinds = line.take_word();
    if (kinds.empty() || kinds.find_first_not_of("ROWCD+<>") != std::string_view::npos) continue;
    return FatraceLine{std::move(actor), kinds, line.rest()};
  }
  return std::nullopt;
}

Result<std::string> fatrace_path(std::string_view path) {
  constexpr std::string_view kDeleted = " (deleted)";
  if (path.ends_with(kDeleted)) path.remove_suffix(kDeleted.size());
  if (path.starts_with('/')) return std::string(path);
  Scanner words(path);
  if (words.take_word() != "device") return fail(EINVAL, "it names no file");
  const std::string_view device = words.take_word();
  words.take_word();
  return fmt::format("/orphan-{}-{}", device, words.take_word());
}

class FatraceReader : public LineReader {
 public:
  explicit FatraceReader(Output& output) : output_(output) {}

  Status read(std::string_view text, uint64_t /*number*/) override {
    Scanner scanner(text);
    const WallTime time = clock_.take(scanner);
    std::optional<FatraceLine> line = parse_fatrace(scanner.rest());
    if (!line) return fail(EINVAL, "it is not a line of fatrace");
    // A process that has ended by the time of its event has no name any more.
    std::string& name = names_.touch(line->actor.pid);
    if (line->actor.exe != "unknown" || name.empty()) name = line->actor.exe;
    line->actor.exe = name;

    Operation operation{.time = time, .actor = line->actor, .path = TRY(fatrace_path(line->path))};
    if (line->has("D+<>")) {
      // Only the directory is named, not the entry that came or went.
      operation.verb = Verb::stat;
      operation.seen.type = S_IFDIR;
      output_.emit(operation);
    } else {
      read_use(*line, operation);
    }
    return {};
  }

 private:
  enum class OpenKey : uint64_t {};

  // The kernel merges events, so one line may hold an open, its reads and its close.
  void read_use(const FatraceLine& line, Operation& operation) {
    const OpenKey key{hash64(operation.path, static_cast<uint32_t>(line.actor.pid))};
    // The last close may come from a child that has inherited the file.
    const bool opens = line.has("O") || (open_.find(key) == nullptr && !line.has("C"));
    if (opens) {
      operation.access = line.has("W") ? Access::write : Access::read;
      output_.emit(operation);
    }
    bool& written = open_.touch(key);
    if (opens) written = false;
    if (line.has("W") && !(written && line.has("C"))) {
      operation.verb = Verb::write;
      operation.range.length = kFatraceWrite;
      operation.in_hindsight = true;
      output_.emit(operation);
      written = true;
    }
    if (line.has("C")) open_.erase(key);
  }

  Output& output_;
  TraceClock clock_;
  BoundedMap<Pid, std::string> names_{4096};
  // Whether each has been written to.
  BoundedMap<OpenKey, bool> open_{65536};
};

}  // namespace

bool is_fatrace_line(std::string_view line) {
  Scanner scanner(line);
  TraceClock().take(scanner);
  return parse_fatrace(scanner.rest()).has_value();
}

std::unique_ptr<LineReader> make_fatrace_reader(Output& output) {
  return std::make_unique<FatraceReader>(output);
}

}  // namespace augurfs::formats
