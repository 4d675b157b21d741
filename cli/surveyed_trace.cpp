#include "cli/surveyed_trace.h"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "base/path.h"
#include "base/text.h"
#include "cli/progress.h"

namespace augurfs::cli {

Result<SurveyedTrace> SurveyedTrace::open(const TracePlace& place) {
  SurveyedTrace trace(TRY(TraceInput::open(place.trace, true)),
                      place.root.empty() ? "" : tidy_path(place.root));
  std::atomic<uint64_t> done = 0;
  const Progress progress([&] { return fmt::format("reading: {} operations", done.load()); });
  trace.survey_ = TRY(replay::survey([&](const OperationVisitor& visit) {
    done = 0;
    trace.unplaced_.clear();
    return trace.source()([&](const Operation& operation) {
      ++done;
      const bool is_own = trace.input_.format() == "history" || !trace.root_.empty();
      if (!is_own && !operation.path.starts_with('/'))
        replay::add_gap(trace.unplaced_, "working directory of a call: the root is taken", operation.path);
      return visit(operation);
    });
  }));
  if (trace.survey_.operations > 0) return trace;
  if (!trace.outside_.empty())
    return fail(EINVAL, "nothing in " + place.trace + " lies under " + place.root + "; give another --root");
  return fail(EINVAL, place.trace + " holds no operations on files; record a trace of some");
}

replay::OperationSource SurveyedTrace::source() {
  return [this](const OperationVisitor& visit) {
    if (root_.empty()) return input_.read_operations(visit);
    outside_.clear();
    return input_.read_operations([&](Operation operation) {
      if (!input_.root().empty()) {
        operation.path = join(input_.root(), operation.path);
        if (has_second_path(operation.verb) && !operation.target.empty())
          operation.target = join(input_.root(), operation.target);
      }
      if (replay::move_under(root_, operation)) return visit(operation);
      replay::add_gap(outside_, "it lies outside --root", operation.path);
      return true;
    });
  };
}

Json json_of(const replay::Gaps& gaps) {
  Json list = Json::array();
  for (const auto& [what, gap] : gaps)
    list.push_back({{"what", what}, {"count", gap.count}, {"first", gap.first}});
  return list;
}

void print_gaps(std::string_view title, const replay::Gaps& gaps) {
  if (!gaps.empty()) fmt::print("\n{}\n", title);
  for (const auto& [what, gap] : gaps)
    fmt::print("{:>8}  {} (first: {})\n", gap.count, what, printable(gap.first));
}

}  // namespace augurfs::cli
