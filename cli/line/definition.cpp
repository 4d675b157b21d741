#include <nlohmann/json.hpp>

#include "cli/client.h"
#include "cli/line/line.h"

namespace augurfs::cli {
namespace {

// CLI11 has no place for the words, so they ride on a validator that is switched off.
constexpr const char* kChoices = "choices";

std::vector<std::string> choices_of(CLI::Option& option) {
  try {
    CLI::Validator holder = *option.get_validator(kChoices);
    return CLI::detail::split(holder.active().get_description(), ' ');
  } catch (const CLI::OptionNotFound&) {
    return {};
  }
}

Json definition_of(CLI::App& command) {
  Json definition{{"name", command.get_name()},
                  {"help", command.get_description()},
                  {"arguments", Json::array()},
                  {"flags", Json::array()},
                  {"commands", Json::array()}};
  for (CLI::Option* option : command.get_options()) {
    std::vector<std::string> names;
    if (option->get_positional()) names.push_back(option->get_name(true));
    for (const std::string& name : option->get_snames()) names.push_back("-" + name);
    for (const std::string& name : option->get_lnames()) names.push_back("--" + name);
    const bool is_switch = option->get_items_expected_max() == 0;
    definition[option->get_positional() ? "arguments" : "flags"].push_back(
        {{"names", names},
         {"value", is_switch ? "" : option->get_type_name()},
         {"help", option->get_description()},
         {"required", option->get_required()},
         {"many", option->get_items_expected_max() > 2},
         {"choices", choices_of(*option)}});
  }
  for (CLI::App* inner : command.get_subcommands([](CLI::App* each) { return !each->get_group().empty(); }))
    definition["commands"].push_back(definition_of(*inner));
  return definition;
}

}  // namespace

CLI::Option* offering(CLI::Option* option, const std::vector<std::string>& words) {
  if (words.empty()) return option;
  return option->check(CLI::Validator(CLI::detail::join(words, " ")).name(kChoices).active(false));
}

void add_definition_command(CLI::App& app, Invocation& call) {
  add_command(app, call, "definition", "Print all commands and flags, for the man page and completions", [&] {
    fmt::print("{}\n", to_text(definition_of(app)));
    return Status();
  }).group("");
}

}  // namespace augurfs::cli
