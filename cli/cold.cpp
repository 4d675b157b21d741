#include <fmt/core.h>

#include "base/text.h"
#include "cli/commands.h"
#include "cli/source_command.h"

namespace augurfs::cli {
namespace {

Result<Json> run_on_cold_files(const MountOptions& options, SourceCommand command) {
  command.progress = [](const Json& status) {
    return fmt::format("{} files looked at", status.at("cold").at("examined").dump());
  };
  return run_source_command(options, command);
}

void print_named(const Json& report) {
  for (const Json& each : report.at("named"))
    fmt::print("{}: {}\n", printable(each.at("path").get<std::string>()),
               printable(each.at("problem").get<std::string>()));
  if (const uint64_t more = report.at("problems").get<uint64_t>() - report.at("named").size())
    fmt::print("and {} more\n", more);
}

}  // namespace

Status compress(const MountOptions& options, std::chrono::seconds older_than, bool dry_run, bool json) {
  const Json report = TRY(
      run_on_cold_files(options, {"compress",
                                  {{"older_than", older_than.count()}, {"dry_run", dry_run}},
                                  dry_run ? SourceCommand::State::borrowed : SourceCommand::State::made}));
  if (json) {
    fmt::print("{}\n", to_text(report));
  } else {
    fmt::print("{} {} files, saving {} of {}\n", dry_run ? "would compress" : "compressed",
               report.at("files").dump(), format_size(report.at("saved_bytes")),
               format_size(report.at("bytes")));
    std::vector<std::string> left;
    for (const auto& item : report.at("left").items()) {
      left.push_back(item.value().dump() + " " + item.key());
      std::ranges::replace(left.back(), '_', ' ');
    }
    if (!left.empty()) fmt::print("left alone: {}\n", joined(left, ", "));
  }
  if (!report.contains("failure")) return {};
  return fail(EIO, report.at("failure").get<std::string>() +
                       "; such files are left as they were, so put that right and run this again");
}

Status restore(const MountOptions& options, bool json) {
  const Json report =
      TRY(run_on_cold_files(options, {"restore", Json::object(), SourceCommand::State::borrowed}));
  if (json) {
    fmt::print("{}\n", to_text(report));
  } else {
    print_named(report);
    fmt::print("made {} files plain\n", report.at("files").dump());
  }
  if (report.at("problems") == 0) return {};
  return fail(EIO, "some files are still cold; make room or put right what is named, and run this again");
}

Status check_directory(const MountOptions& options, bool repair, bool json) {
  const Json report =
      TRY(run_on_cold_files(options, {"check", {{"repair", repair}}, SourceCommand::State::borrowed}));
  const Json& state = report.at("state");
  if (json) {
    fmt::print("{}\n", to_text(report));
  } else {
    for (const Json& each : state) {
      fmt::print("state, {}: {}{}\n", each.at("file").get<std::string>(),
                 printable(each.at("problem").get<std::string>()), each.at("repaired") ? " (repaired)" : "");
    }
    print_named(report);
    fmt::print("{} cold files are sound{}\n", report.at("sound_cold_files").dump(),
               state.empty() ? ", and so is the state" : "");
  }
  if (report.at("problems") != 0)
    return fail(EIO,
                "some files have problems that augurfs cannot repair; restore damaged ones from a backup");
  if (std::ranges::all_of(state, [](const Json& each) { return each.at("repaired").get<bool>(); })) return {};
  return fail(EIO, repair ? "the state could not be repaired; make room, and run this again"
                          : "the state needs repair; run augurfs check --repair");
}

}  // namespace augurfs::cli
