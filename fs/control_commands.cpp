#include "fs/control_commands.h"

#include "base/thread.h"
#include "fs/commands/commands.h"

namespace augurfs {

ControlMessage run_control_command(Services& services, std::string_view request) {
  using namespace commands;
  ControlMessage reply;
  const auto report = guarded([&]() -> Result<Json> {
    const Json arguments = Json::from_cbor(request);
    Call call{services, arguments};
    if (call.command == "ping") return Json::object();
    if (call.command == "status") return status(services);
    if (call.command == "explain") return explain_path(call);
    for (const auto family :
         {run_holding_command, run_cold_command, run_history_command, run_trace_command}) {
      Reply answer = family(call);
      reply.attached = std::move(call.attached);
      if (answer) return std::move(*answer);
    }
    return fail(ENOSYS, "the running daemon does not know this command; mount again to start the new one");
  });
  Json::to_cbor(report ? *report : Json{{"error", report.error().text()}, {"errno", report.error().code}},
                reply.bytes);
  return reply;
}

}  // namespace augurfs
