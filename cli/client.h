#pragma once

#include <nlohmann/json_fwd.hpp>
#include <string>

#include "fs/control_socket.h"
#include "fs/mount_table.h"

namespace augurfs::cli {

using Json = nlohmann::ordered_json;

// The daemon that serves a path.
class Client {
 public:
  // ENXIO if the path exists and no mount serves it.
  static Result<Client> of(const std::string& path);

  [[nodiscard]] const MountedPath& where() const { return where_; }

  // Runs a command on the path.
  [[nodiscard]] Result<Json> ask(std::string_view command) const;
  [[nodiscard]] Result<Json> ask(std::string_view command, Json request, Fd* attached = nullptr) const;
  [[nodiscard]] bool answers() const;
  // The state folder, with the history written up to now.
  [[nodiscard]] Result<Fd> history() const;
  // A descriptor that becomes readable when the daemon has exited.
  [[nodiscard]] Result<Fd> watch() const;

 private:
  MountedPath where_;
  std::string address_;
};

// Fails as Client::of() does when no mount serves the path.
Result<MountedPath> find_mounted(const std::string& path);

// The mount table has another name for it after -o fsname. A dead mount is then taken to lie over its source.
std::string source_of(const MountEntry& mount);

// The two messages of a command.
std::string request_for(std::string_view command, const std::string& path, Json arguments);
Result<Json> report_from(const ControlMessage& reply);

// On one line. Names that are not UTF-8 are kept, as json_string() keeps them.
std::string to_text(const Json& json);

}  // namespace augurfs::cli
