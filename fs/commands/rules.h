#pragma once

// A rule of an attribute tree in a report.

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "base/text.h"
#include "predict/able/tree.h"

namespace augurfs {

inline nlohmann::ordered_json describe(const able::Rule& rule) {
  return {{"holds", rule.tally.says_yes()},
          {"if", rule.conditions},
          {"count", rule.tally.count},
          {"confidence", rule.tally.confidence()}};
}

inline std::string rule_text(const nlohmann::ordered_json& rule) {
  const std::vector<std::string> conditions = rule.at("if");
  return fmt::format("{} {} [{} files, {:.1f}%]", rule.at("holds") ? "yes" : "no",
                     conditions.empty() ? "for any file" : printable("if " + joined(conditions, " & ")),
                     rule.at("count").get<uint64_t>(), 100 * rule.at("confidence").get<double>());
}

}  // namespace augurfs
