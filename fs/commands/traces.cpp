// The daemon's side of `trace import` and `replay`.

#include "base/path.h"
#include "fs/commands/commands.h"
#include "trace/frame.h"
#include "trace/operation.h"

namespace augurfs::commands {
namespace {

bool is_path_in_source(const Services& services, const std::string& path) {
  if (path.empty()) return true;
  const auto state = relative_to(services.source.path, services.state.path());
  return path == tidy_path(path) && !path.starts_with('/') && path != "." && !relative_to("..", path) &&
         !(state && relative_to(*state, path));
}

// Asked beneath the mount, so that it leaves no lookups in the history.
Result<Json> find_existing(const Call& call) {
  Json exists = Json::array();
  for (const Json& each : call.request.at("paths")) {
    const std::string path = each;
    exists.push_back(is_path_in_source(call.services, path) &&
                     stat_beneath(call.services.source.fd->get(), path).has_value());
  }
  return Json{{"exists", std::move(exists)}};
}

Result<Json> teach_frames(const Call& call) {
  std::string_view frames = call.request.at("frames").get_ref<const std::string&>();
  FrameDecoder decoder;
  uint64_t taught = 0;
  while (!frames.empty()) {
    std::vector<Event> events = TRY(decoder.next(frames));
    std::erase_if(events, [&](Event& event) {
      return !is_path_in_source(call.services, event.path) ||
             (has_second_path(event.op) && !is_path_in_source(call.services, event.target)) ||
             call.services.exclusions.covers(event.path);
    });
    TRY(explain(call.services.learner->teach(events), "cannot write the history",
                "make room in the state folder"));
    taught += events.size();
  }
  return Json{{"taught", taught}};
}

Result<Json> accept_stand_in(const Call& call) {
  const Json& request = call.request;
  Callers::Caller role{request.at("pid"), request.at("ppid"), request.at("exe")};
  if (request.contains("uid")) role.uid = request.at("uid").get<Uid>();
  TRY(call.services.filesystem.callers.stand_in(request.at("thread"), std::move(role)));
  return Json::object();
}

}  // namespace

Reply run_trace_command(Call& call) {
  if (call.command == "exists") return find_existing(call);
  if (call.command == "teach") return teach_frames(call);
  if (call.command == "stand_in") return accept_stand_in(call);
  if (call.command != "stand_down") return std::nullopt;
  call.services.filesystem.callers.forget_ended_stand_ins();
  return Json::object();
}

}  // namespace augurfs::commands
