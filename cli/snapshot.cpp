#include "trace/replay/snapshot.h"

#include <fmt/core.h>
#include <sys/statvfs.h>

#include <filesystem>
#include <nlohmann/json.hpp>

#include "base/directory.h"
#include "cli/progress.h"
#include "cli/surveyed_trace.h"
#include "fs/state_folder.h"

namespace augurfs::cli {
namespace {

Status check_empty(const std::string& directory) {
  const Result<Fd> fd = open_at(AT_FDCWD, directory, O_RDONLY | O_DIRECTORY);
  if (!fd && fd.error().code == ENOENT) return {};
  if (!fd) return explain(fd.error(), "cannot use " + directory, "give an empty directory, or a new one");
  for (const std::string& name : TRY(list_names(fd->get()))) {
    if (name != kDefaultStateName && name != "lost+found")
      return fail(ENOTEMPTY, directory + " is not empty; give an empty directory, or a new one");
  }
  return {};
}

// Where the directory is, or would be.
Result<uint64_t> free_bytes_at(const std::string& directory) {
  struct statvfs room{};
  for (std::filesystem::path path = std::filesystem::absolute(directory); statvfs(path.c_str(), &room) != 0;
       path = path.parent_path()) {
    if (errno != ENOENT || !path.has_relative_path())
      return explain(Error{errno, {}}, "cannot use " + directory, "give another directory");
  }
  return room.f_bavail * room.f_frsize;
}

Status write_snapshot(const replay::Survey& survey, const std::string& directory, uint64_t needed,
                      replay::Gaps& gaps) {
  std::error_code error;
  std::filesystem::create_directories(directory, error);
  if (error)
    return explain(Error{error.value(), {}}, "cannot make " + directory,
                   "give a place that you can write to");
  const replay::Confinement confined = TRY(replay::Confinement::open(directory));
  std::atomic<uint64_t> written = 0;
  const Progress progress(
      [&] { return fmt::format("writing: {} of {}", format_size(written), format_size(needed)); });
  return replay::build_snapshot(survey.entries, confined, gaps, written);
}

}  // namespace

Status make_snapshot(const TracePlace& place, bool dry_run, bool json) {
  if (!dry_run) TRY(check_empty(place.directory));
  const SurveyedTrace trace = TRY(SurveyedTrace::open(place));
  const replay::Survey& survey = trace.survey();
  const replay::SnapshotTotals totals = replay::totals_of(survey.entries);
  const uint64_t free = TRY(free_bytes_at(place.directory));
  const std::string need = fmt::format("the snapshot needs {}, and {} is free",
                                       format_size(totals.needed_bytes), format_size(free));
  if (totals.needed_bytes > free && !dry_run)
    return fail(ENOSPC, need + "; give a larger disk, or a part of the trace with --root");
  if (!json || !dry_run)
    fmt::print(json ? stderr : stdout, "{}; a replay writes {}\n", need, format_size(survey.written_bytes));
  std::ignore = std::fflush(stdout);

  replay::Gaps gaps = survey.gaps;
  gaps.insert(trace.unplaced().begin(), trace.unplaced().end());
  if (!dry_run) TRY(write_snapshot(survey, place.directory, totals.needed_bytes, gaps));
  if (json) {
    fmt::print("{}\n", to_text(Json{{"format", trace.input().format()},
                                    {"directories", totals.directories},
                                    {"files", totals.files},
                                    {"sparse_files", totals.sparse_files},
                                    {"symbolic_links", totals.symbolic_links},
                                    {"hard_links", totals.hard_links},
                                    {"apparent_bytes", totals.apparent_bytes},
                                    {"needed_bytes", totals.needed_bytes},
                                    {"free_bytes", free},
                                    {"created_by_trace", survey.created},
                                    {"written_by_trace_bytes", survey.written_bytes},
                                    {"not_inferred", json_of(gaps)},
                                    {"unreadable_lines", trace.input().unreadable().rows}}));
    return {};
  }
  fmt::print(
      "{} {} directories, {} files ({} sparse) of {}, {} symbolic links and {} hard links; the trace itself "
      "makes {} more\n",
      dry_run ? "it would hold" : "made", totals.directories, totals.files, totals.sparse_files,
      format_size(totals.apparent_bytes), totals.symbolic_links, totals.hard_links, survey.created);
  print_gaps("Could not be inferred:", gaps);
  return {};
}

}  // namespace augurfs::cli
