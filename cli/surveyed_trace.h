#pragma once

#include "cli/client.h"
#include "cli/trace_input.h"
#include "cli/traces.h"

namespace augurfs::cli {

// A trace that has been read through, for `snapshot` and `replay`.
class SurveyedTrace {
 public:
  static Result<SurveyedTrace> open(const TracePlace& place);

  // Reads it again. It must not outlive this.
  replay::OperationSource source();
  [[nodiscard]] const replay::Survey& survey() const { return survey_; }
  [[nodiscard]] const TraceInput& input() const { return input_; }
  // What lies outside the root.
  [[nodiscard]] const replay::Gaps& outside() const { return outside_; }
  // The paths that start from a working directory that is not known.
  [[nodiscard]] const replay::Gaps& unplaced() const { return unplaced_; }

 private:
  SurveyedTrace(TraceInput input, std::string root) : input_(std::move(input)), root_(std::move(root)) {}

  TraceInput input_;
  std::string root_;
  replay::Survey survey_;
  replay::Gaps outside_;
  replay::Gaps unplaced_;
};

// An array of {"what", "count", "first"}.
Json json_of(const replay::Gaps& gaps);
// Nothing if there are none.
void print_gaps(std::string_view title, const replay::Gaps& gaps);

}  // namespace augurfs::cli
