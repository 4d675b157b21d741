// Commands about the history, and what was learned from it.

#include <fcntl.h>

#include "fs/commands/commands.h"

namespace augurfs::commands {
namespace {

Result<Json> share_history(Call& call) {
  // What could not be written is reported by status; the rest is still worth reading.
  std::ignore = call.services.learner->flush_history();
  call.attached = TRY(reopen(call.services.state.fd(), O_RDONLY | O_DIRECTORY));
  return Json::object();
}

}  // namespace

void add_history_status(Services& services, Json& status) {
  const Learner::Report learning = services.learner->report();
  status["predictor"] = services.options.predictor;
  status["known_files"] = learning.known_files;
  status["history"] = {
      {"events", learning.events}, {"dropped", learning.dropped_events}, {"bytes", learning.history_bytes}};
  if (learning.memory_scarce) status["warnings"].push_back("memory is scarce, so prefetching is paused");
  if (!learning.trouble.empty()) status["warnings"].push_back(learning.trouble);
}

Reply run_history_command(Call& call) {
  if (call.command == "history") return share_history(call);
  return std::nullopt;
}

}  // namespace augurfs::commands
