#include "cli/client.h"

#include <unistd.h>

#include <nlohmann/json.hpp>

#include "base/text.h"

namespace augurfs::cli {
namespace {

Failure unreachable(const Error& error, const std::string& mountpoint) {
  const std::string doing = "cannot reach the daemon of " + mountpoint;
  if (error.code == EACCES) return explain(error, doing, "run this as the user who mounted it");
  return explain(error, doing, "run augurfs unmount on it, and mount it again");
}

}  // namespace

Result<MountedPath> find_mounted(const std::string& path) {
  const std::string resolved = resolve_path(path);
  if (auto found = find_mount(TRY(read_mounts()), resolved)) return *found;
  TRY(explain(check(access(resolved.c_str(), F_OK)), "cannot use " + path,
              "give a path in a mounted directory"));
  return fail(ENXIO, path + " is not mounted by augurfs; mount it with augurfs mount");
}

Result<Client> Client::of(const std::string& path) {
  Client client;
  client.where_ = TRY(find_mounted(path));
  auto address = control_address_of(client.where_.mount.mountpoint);
  if (!address) return unreachable(address.error(), client.where_.mount.mountpoint);
  client.address_ = std::move(*address);
  return client;
}

Result<Json> Client::ask(std::string_view command) const { return ask(command, Json::object()); }

Result<Json> Client::ask(std::string_view command, Json request, Fd* attached) const {
  auto reply = ask_daemon(address_, request_for(command, where_.relative, std::move(request)));
  if (!reply) return unreachable(reply.error(), where_.mount.mountpoint);
  if (attached != nullptr) *attached = std::move(reply->attached);
  return report_from(*reply);
}

std::string source_of(const MountEntry& mount) {
  const auto status =
      Client::of(mount.mountpoint).and_then([](const Client& client) { return client.ask("status"); });
  if (status) return status->value("source", mount.source);
  return mount.source.starts_with('/') ? mount.source : mount.mountpoint;
}

std::string request_for(std::string_view command, const std::string& path, Json arguments) {
  arguments["command"] = command;
  arguments["path"] = path;
  std::string bytes;
  Json::to_cbor(arguments, bytes);
  return bytes;
}

Result<Json> report_from(const ControlMessage& reply) {
  Json report = Json::from_cbor(reply.bytes);
  if (report.contains("error")) return fail(report.at("errno"), report.at("error"));
  return report;
}

bool Client::answers() const { return ask("ping").has_value(); }

Result<Fd> Client::history() const {
  Fd state;
  TRY(ask("history", Json::object(), &state));
  return state;
}

Result<Fd> Client::watch() const { return watch_daemon(address_); }

std::string to_text(const Json& json) {
  if (json.is_string()) return json_string(json.get_ref<const std::string&>());
  if (!json.is_structured()) return json.dump();
  std::string text;
  for (const auto& item : json.items()) {
    if (!text.empty()) text += ", ";
    if (json.is_object()) text += json_string(item.key()) + ": ";
    text += to_text(item.value());
  }
  return json.is_object() ? "{" + text + "}" : "[" + text + "]";
}

}  // namespace augurfs::cli
