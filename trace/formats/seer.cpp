// SEER's text: OFFSET UID n PID n PROGRAM A|B TIME call(arguments) = result (errno)

#include <algorithm>
#include <array>

#include "trace/cells.h"
#include "trace/formats/readers.h"
#include "trace/formats/scanner.h"

namespace augurfs::formats {
namespace {

struct SeerCall {
  std::string_view name;
  Verb verb;
  bool follows = true;
};

constexpr auto kSeerCalls = std::to_array<SeerCall>({{"open", Verb::open},
                                                     {"creat", Verb::open},
                                                     {"execve", Verb::open},
                                                     {"stat", Verb::stat},
                                                     {"access", Verb::stat},
                                                     {"chdir", Verb::stat},
                                                     {"lstat", Verb::stat, false},
                                                     {"readlink", Verb::readlink, false},
                                                     {"truncate", Verb::truncate},
                                                     {"chmod", Verb::touch},
                                                     {"chown", Verb::touch},
                                                     {"utime", Verb::touch},
                                                     {"unlink", Verb::unlink},
                                                     {"rmdir", Verb::rmdir},
                                                     {"mkdir", Verb::mkdir},
                                                     {"rename", Verb::rename},
                                                     {"link", Verb::link, false},
                                                     {"symlink", Verb::symlink}});
// These name no file.
constexpr auto kSeerCallsPassedOver =
    std::to_array<std::string_view>({"close", "fork", "exit", "dup", "dup2"});

std::optional<Actor> take_seer_actor(Scanner& line) {
  line.skip();
  if (!line.take_number() || line.take_word() != "UID") return std::nullopt;
  const std::optional<uint32_t> uid = line.take_id();
  if (!uid || line.take_word() != "PID") return std::nullopt;
  const std::optional<uint32_t> pid = line.take_id();
  if (!pid) return std::nullopt;
  return Actor{.pid = Pid{*pid}, .thread = Pid{*pid}, .uid = Uid{*uid}};
}

Status read_seer_arguments(std::string_view name, const std::vector<std::string_view>& arguments,
                           Operation& operation) {
  const auto argument = [&](size_t i) { return i < arguments.size() ? arguments[i] : ""; };
  const bool has_two = has_second_path(operation.verb) || operation.verb == Verb::symlink;
  std::optional<std::string> first = c_string(argument(0));
  std::optional<std::string> second = has_two ? c_string(argument(1)) : "";
  if (!first || first->empty() || !second) return fail(EINVAL, "it has no path in quotes");
  operation.path = std::move(*first);
  operation.target = std::move(*second);
  if (name == "symlink") std::swap(operation.path, operation.target);
  if (name == "creat") read_open_flags("O_CREAT|O_WRONLY|O_TRUNC", operation);
  if (name == "execve") operation.access = Access::execute;
  if (name == "chdir") operation.wants_directory = true;
  if (name == "truncate") operation.range.length = c_number(argument(1)).value_or(0);
  if (name == "open") {
    read_open_flags(argument(1), operation);
    if (operation.error == 0) operation.seen.size = c_number(argument(2));
  }
  return {};
}

class SeerReader : public LineReader {
 public:
  explicit SeerReader(Output& output) : output_(output) {}

  Status read(std::string_view text, uint64_t /*number*/) override {
    Scanner line(text);
    std::optional<Actor> actor = take_seer_actor(line);
    if (!actor) return fail(EINVAL, "it does not begin as a line of SEER does");
    // The program's name may hold spaces: it ends at a lone letter that is followed by the time.
    const std::string_view from_program = line.rest();
    std::optional<WallTime> time;
    for (line.take_word(); !time && !line.done();) {
      const size_t length = from_program.size() - line.rest().size();
      if (line.take_word().size() != 1) continue;
      Scanner ahead = line;
      time = parse_time(ahead.take_word());
      if (!time) continue;
      actor->exe = trimmed(from_program.substr(0, length));
      line = ahead;
    }
    const std::string_view name = line.take_until("(");
    const std::optional<ArgumentList> list = line.take("(") ? split_arguments(line.rest()) : std::nullopt;
    if (!time || !list) return fail(EINVAL, "it has no time and call");
    if (std::ranges::find(kSeerCallsPassedOver, name) != kSeerCallsPassedOver.end()) return {};
    const auto* const call = std::ranges::find(kSeerCalls, name, &SeerCall::name);
    if (call == kSeerCalls.end()) return fail(EINVAL, "its call is not one that is known");

    Operation operation{
        .time = *time, .actor = std::move(*actor), .verb = call->verb, .follows = call->follows};
    operation.error = TRY(read_outcome(Scanner(list->after)));
    TRY(read_seer_arguments(name, list->arguments, operation));
    output_.emit(operation);
    return {};
  }

 private:
  static Result<int> read_outcome(Scanner result) {
    constexpr uint32_t kLargestErrno = 4095;
    if (result.take_word() == "=") {
      if (result.take_number()) return 0;
      const uint32_t error = result.take("-1 (") ? result.take_id().value_or(0) : 0;
      if (error > 0 && error <= kLargestErrno && result.take(")")) return static_cast<int>(error);
    }
    return fail(EINVAL, "it has no result");
  }

  Output& output_;
};

}  // namespace

bool is_seer_line(std::string_view line) {
  Scanner scanner(line);
  return take_seer_actor(scanner).has_value();
}

std::unique_ptr<LineReader> make_seer_reader(Output& output) { return std::make_unique<SeerReader>(output); }

}  // namespace augurfs::formats
