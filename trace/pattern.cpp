#include "trace/pattern.h"

#include <fmt/core.h>
#include <re2/re2.h>

#include <algorithm>

#include "base/checksum.h"
#include "base/path.h"
#include "base/text.h"

namespace augurfs {
namespace {
constexpr size_t kMostPatternAnswers = 1'000'000;
}

Result<NamePattern> NamePattern::make(const std::string& expression, std::string root, bool ignore_case) {
  RE2::Options options;
  options.set_log_errors(false);
  options.set_dot_nl(true);
  options.set_case_sensitive(!ignore_case);
  NamePattern pattern;
  pattern.root_ = std::move(root);
  pattern.expression_ = std::make_shared<const RE2>(expression, options);
  if (pattern.expression_->error_code() == RE2::ErrorBadUTF8) {
    options.set_encoding(RE2::Options::EncodingLatin1);
    pattern.expression_ = std::make_shared<const RE2>(expression, options);
  }
  if (pattern.expression_->ok()) return pattern;
  return fail(EINVAL, fmt::format("'{}' is not a regular expression ({}); write it like '\\.txt$'",
                                  expression, pattern.expression_->error()));
}

bool NamePattern::look_up(std::string_view name) {
  if (answers_.size() >= kMostPatternAnswers) answers_.clear();
  const auto [answer, added] = answers_.try_emplace(hash64(name));
  if (added) answer->second = search(name) || (!root_.empty() && search(join(root_, name)));
  return answer->second;
}

// No dot matches a byte that is not UTF-8, so such a name is also tried as it is shown.
bool NamePattern::search(std::string_view name) const {
  if (RE2::PartialMatch({name.data(), name.size()}, *expression_)) return true;
  return std::ranges::any_of(name, [](unsigned char c) { return c >= 0x80; }) &&
         RE2::PartialMatch(printable(name), *expression_);
}

}  // namespace augurfs
