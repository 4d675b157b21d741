#include "cli/option_list.h"

#include <algorithm>
#include <array>
#include <string_view>

namespace augurfs::cli {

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

std::string with_commas_kept(std::string_view option) {
  std::string text;
  for (const char c : option) text.append(c == ',' ? 1 : 0, '\\') += c;
  return text;
}

std::string flag_of(const std::string& option) {
  std::string flag = "--" + option.substr(0, option.find('='));
  std::ranges::replace(flag, '_', '-');
  // mount(8) takes "shared" for its own, and does not pass it on.
  return flag == "--shared-source" ? "--shared" : flag;
}

bool is_for_fstab(std::string_view option) {
  constexpr auto kNames = std::to_array<std::string_view>(
      {"defaults", "auto", "noauto", "user", "users", "nouser", "owner", "group", "nofail", "_netdev",
       "comment", "relatime", "norelatime", "strictatime", "nostrictatime", "diratime", "nodiratime",
       "lazytime", "nolazytime"});
  const std::string_view name = option.substr(0, option.find('='));
  return name.starts_with("x-") || name.starts_with("X-") || std::ranges::find(kNames, name) != kNames.end();
}

std::vector<std::string> expand_option_lists(
    const std::vector<std::string>& arguments,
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
      const std::string flag = flag_of(option);
      if (is_our_flag(flag)) {
        expanded.push_back(flag + option.substr(std::min(option.find('='), option.size())));
      } else if (!is_for_fstab(option)) {
        expanded.insert(expanded.end(), {"-o", option});
      }
    }
  }
  return expanded;
}

}  // namespace augurfs::cli
