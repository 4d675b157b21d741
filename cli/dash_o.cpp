#include "cli/dash_o.h"

#include <algorithm>
#include <array>
#include <string_view>

namespace augurfs::cli {
namespace {

// A backslash keeps a comma in its option.
std::vector<std::string> split_options(std::string_view list) {
  std::vector<std::string> options(1);
  for (size_t i = 0; i < list.size(); ++i) {
    if (list[i] == ',') {
      options.emplace_back();
    } else {
      if (list.substr(i).starts_with("\\,")) ++i;
      options.back() += list[i];
    }
  }
  std::erase(options, "");
  return options;
}

bool is_for_fstab(std::string_view name) {
  constexpr auto kNames =
      std::to_array<std::string_view>({"defaults", "auto", "noauto", "user", "users", "nouser", "owner",
                                       "nofail", "_netdev", "comment", "relatime"});
  return name.starts_with("x-") || std::ranges::find(kNames, name) != kNames.end();
}

}  // namespace

std::vector<std::string> expand_dash_o(const std::vector<std::string>& arguments,
                                       const std::function<bool(const std::string& flag)>& is_our_flag) {
  std::vector<std::string> expanded;
  for (auto word = arguments.begin(); word != arguments.end(); ++word) {
    if (*word == "--") {
      expanded.insert(expanded.end(), word, arguments.end());
      break;
    }
    if (!word->starts_with("-o") || (*word == "-o" && std::next(word) == arguments.end())) {
      expanded.push_back(*word);
      continue;
    }
    for (const std::string& option : split_options(*word == "-o" ? *++word : word->substr(2))) {
      const std::string name = option.substr(0, option.find('='));
      std::string flag = "--" + name;
      std::ranges::replace(flag, '_', '-');
      if (is_our_flag(flag)) {
        expanded.push_back(flag + option.substr(name.size()));
      } else if (!is_for_fstab(name)) {
        expanded.insert(expanded.end(), {"-o", option});
      }
    }
  }
  return expanded;
}

}  // namespace augurfs::cli
