#include <pwd.h>

#include <ranges>

#include "cli/history_commands.h"
#include "cli/line/line.h"
#include "trace/cells.h"
#include "trace/pattern.h"
#include "trace/when.h"

namespace augurfs::cli {
namespace {

template <typename Value>
auto one_of_words(std::vector<std::pair<std::string, Value>> choices) {
  return [choices = std::move(choices)](const std::string& text) -> Result<Value> {
    std::string known;
    for (const auto& [word, value] : choices) {
      if (word == lower_case(text)) return value;
      known.append(known.empty() ? "" : ", ").append(word);
    }
    return fail(EINVAL, fmt::format("'{}' is not one of {}", text, known));
  };
}

template <typename Value, typename Target>
void add_choice(CLI::App& command, const std::string& name, const std::string& type, Target& target,
                const std::vector<std::pair<std::string, Value>>& choices, const std::string& help) {
  std::vector<std::string> words;
  std::ranges::copy(choices | std::views::keys, std::back_inserter(words));
  offering(add_parsed(command, name, type, target, one_of_words(choices), help), words);
}

// An empty one would match all, and is more likely a variable that was never set.
Result<std::string> checked_pattern(const std::string& text) {
  if (text.empty()) return fail(EINVAL, "it is empty; write . to match all");
  TRY(NamePattern::make(text));
  return text;
}

Result<std::string> any_text(const std::string& text) { return text; }

template <typename Number, uint64_t Least, uint64_t Most>
Result<Number> number_within(const std::string& text) {
  const bool digits = text.find_first_not_of("0123456789") == std::string::npos;
  const std::optional<uint64_t> number = digits ? parse_whole_number(text, Most) : std::nullopt;
  if (number && *number + 1 > Least) return static_cast<Number>(*number);
  return fail(EINVAL, fmt::format("'{}' is not a whole number from {} to {}", text, Least, Most));
}

Result<Uid> uid_named(const std::string& text) {
  if (auto number = number_within<Uid, 0, UINT32_MAX>(text)) return number;
  const passwd* user = getpwnam(text.c_str());  // NOLINT(concurrency-mt-unsafe)
  if (user == nullptr) return fail(EINVAL, fmt::format("there is no user '{}'", text));
  return Uid{user->pw_uid};
}

Result<std::vector<Op>> ops_named(const std::string& text) {
  std::vector<std::pair<std::string, Op>> choices;
  for (unsigned op = 0; op <= static_cast<unsigned>(kLastOp); ++op)
    choices.emplace_back(name_of(static_cast<Op>(op)), static_cast<Op>(op));
  std::vector<Op> ops;
  for (const std::string& name : CLI::detail::split(text, ','))
    ops.push_back(TRY(one_of_words(choices)(name)));
  return ops;
}

CLI::Option* add_moment(CLI::App& command, const std::string& name, std::optional<WallTime>& target,
                        const std::string& help) {
  return add_parsed(
      command, name, "TIME", target, [](const std::string& text) { return parse_when(text, wall_now()); },
      help);
}

struct QueryFlags {
  QueryOptions options;
  std::optional<WallTime> day;
  RowFormat format = RowFormat::table;
};

void add_query_filters(CLI::App& command, QueryFlags& flags) {
  QueryOptions& options = flags.options;
  add_parsed(command, "--path", "RE", options.path, checked_pattern,
             "Paths that match this regular expression");
  add_parsed(command, "--exe", "RE", options.exe, checked_pattern, "Programs that match this one");
  command.add_flag("-i,--ignore-case", options.ignore_case, "In both of them");
  add_parsed(command, "--uid", "USER", options.uid, uid_named, "This user, by number or name");
  add_parsed(command, "--pid", "PID", options.pid, number_within<Pid, 0, UINT32_MAX>, "This process");
  add_choice<Access>(command, "--mode", "MODE", options.mode,
                     {{"r", Access::read},
                      {"w", Access::write},
                      {"rw", Access::read_write},
                      {"x", Access::execute},
                      {"read", Access::read},
                      {"write", Access::write}},
                     "Opens for reading (r), writing (w), both (rw) or running (x)");
  add_parsed(command, "--op", "OP,...", options.ops, ops_named, "These operations, such as create,unlink");
  command.add_flag("--all", options.all_ops, "Lookups, closes, syncs and reads of parts too");
  CLI::Option* since = add_moment(command, "--since", options.since,
                                  "From this time on: yesterday, tuesday, 2h, 14:30, 2026-01-03");
  CLI::Option* until = add_moment(command, "--until", options.until, "Before this time");
  add_moment(command, "--on", flags.day, "On this day")->type_name("DAY")->excludes(since)->excludes(until);
  CLI::Option* near = add_parsed(command, "--near", "PATH", options.near, any_text,
                                 "Around the last write of this file, or else its last use");
  add_parsed(command, "--within", "AGE", options.within, parse_age, "How near (default: 5m)")->needs(near);
  command.add_flag("--every-use", options.every_use, "Around each use of that file")->needs(near);
}

void add_query_command(CLI::App& app, Invocation& call) {
  auto& flags = call.make<QueryFlags>();
  QueryOptions& options = flags.options;
  CLI::App& command = add_command(app, call, "query", "Search the history", [&] {
    if (flags.day) {
      options.since = start_of_day(*flags.day);
      options.until = start_of_day(*flags.day, 1);
    }
    return query_history(options, call.json ? RowFormat::json : flags.format);
  });
  add_query_filters(with_path(command, "DIR", options.directory), flags);
  command.add_flag("--files", options.files, "One row for each file");
  add_choice<SortKey>(command, "--sort", "KEY", options.sort,
                      {{"time", SortKey::time},
                       {"path", SortKey::path},
                       {"exe", SortKey::exe},
                       {"pid", SortKey::pid},
                       {"uid", SortKey::uid},
                       {"op", SortKey::op},
                       {"mode", SortKey::mode},
                       {"size", SortKey::size}},
                      "time (the default), path, exe, pid, uid, op, mode or size");
  command.add_flag("-r,--reverse", options.reverse, "The greatest or latest first");
  add_parsed(command, "-n,--limit", "N", options.limit, number_within<size_t, 0, 2'000'000>,
             "Only the first N rows");
  add_choice<RowFormat>(command, "--format", "FORMAT", flags.format,
                        {{"table", RowFormat::table},
                         {"csv", RowFormat::csv},
                         {"json", RowFormat::json},
                         {"jsonl", RowFormat::jsonl}},
                        "table (the default), csv, json or jsonl");
  command.add_flag_callback("--csv", [&] { flags.format = RowFormat::csv; }, "Print CSV");
  add_state(command, options.state);
  add_json(command, call);
}

void add_view_command(CLI::App& app, Invocation& call) {
  auto& options = call.make<ViewOptions>();
  CLI::App& command = add_command(app, call, "view", "Write a page with a treemap and the history",
                                  [&] { return write_view(options, call.json); });
  with_path(command, "DIR", options.directory);
  command.add_option("-o,--output", options.output, "The page, or - for standard output")
      ->required()
      ->type_name("FILE");
  add_parsed(command, "--events", "N", options.events, number_within<size_t, 0, 2'000'000>,
             "How many of the latest events it lists (default: 200000)");
  add_state(command, options.state);
  add_json(command, call);
}

void add_anomaly_command(CLI::App& app, Invocation& call) {
  auto& options = call.make<AnomalyOptions>();
  auto& histories = call.make<std::vector<std::string>>();
  CLI::App& command = add_command(app, call, "anomaly", "Score how unlike its owner the activity is", [&] {
    return histories.empty() ? score_anomalies(options, call.json)
                             : print_predictive_gaps(histories, call.json);
  });
  CLI::Option* directory =
      command.add_option("DIR", options.directory, "A directory with a history")->type_name("");
  CLI::Option* train = command.add_option("--train", options.train, "The owner's command history, or trace")
                           ->type_name("FILE");
  train->needs(
      command.add_option("--test", options.test, "The one to score")->type_name("FILE")->needs(train));
  add_parsed(command, "--block", "N", options.block, number_within<size_t, 1, 1'000'000>,
             "Commands, or uses of files, in a block (default: 100)");
  add_moment(command, "--since", options.since, "Report only from this time on");
  command.add_flag("--all", options.all, "List the usual blocks too");
  command
      .add_option("--gap", histories,
                  "Instead, the predictive gaps between several people's command histories")
      ->type_name("FILE")
      ->expected(2, 1000)
      ->excludes(directory)
      ->excludes(train);
  add_state(command, options.state)->needs(directory);
  add_json(command, call);
}

void add_forget_command(CLI::App& app, Invocation& call) {
  auto& options = call.make<ForgetOptions>();
  CLI::App& command = add_command(app, call, "forget", "Erase history, and what was learned from it",
                                  [&] { return forget_history(options, call.json); });
  with_path(command, "DIR", options.directory);
  add_parsed(command, "--path", "RE", options.path, checked_pattern,
             "Only paths that match this regular expression (default: all)");
  add_moment(command, "--before", options.before, "Only before this time: 30d, yesterday, 2026-01-03");
  command.add_flag("--dry-run", options.dry_run, "Only count what would be erased");
  add_state(command, options.state);
  add_json(command, call);
}

}  // namespace

void add_history_commands(CLI::App& app, Invocation& call) {
  add_query_command(app, call);
  add_view_command(app, call);
  add_anomaly_command(app, call);
  add_forget_command(app, call);
}

}  // namespace augurfs::cli
