#pragma once

// The daemon's side of the commands, by family.

#include <nlohmann/json.hpp>

#include "fs/services.h"

namespace augurfs::commands {

using Json = nlohmann::ordered_json;

struct Call {
  Services& services;
  const Json& request;
  const std::string command = request.at("command");
  const std::string path = request.value("path", "");
  // Goes back with the reply.
  Fd attached{};
};

// Nothing if the command is of another family.
using Reply = std::optional<Result<Json>>;

Reply run_holding_command(Call& call);
Reply run_cold_command(Call& call);
Reply run_history_command(Call& call);
Reply run_trace_command(Call& call);

Json explain_path(const Call& call);
Json status(Services& services);
Json hot_contents(const Services& services);
// Adds what is known of the history and the model, and their warnings.
void add_history_status(Services& services, Json& status);

}  // namespace augurfs::commands
