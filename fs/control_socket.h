#pragma once

// How commands reach a daemon: one message each way over a Unix socket with a random abstract name. The
// mount gives that name as an unlisted attribute, since the state folder may lie hidden beneath it.

#include <sys/types.h>

#include <functional>
#include <string>
#include <thread>
#include <vector>

#include "base/signal.h"

namespace augurfs {

inline constexpr const char* kControlAttribute = "system.augurfs.control";

struct ControlMessage {
  std::string bytes;
  Fd attached;
};

// Answers root and the daemon's own user, and hangs up on anyone else.
class ControlServer {
 public:
  using Handler = std::function<ControlMessage(std::string_view request)>;

  static Result<ControlServer> listen();
  ControlServer(ControlServer&&) = default;
  ControlServer& operator=(ControlServer&&) = delete;
  ~ControlServer() { stop(); }

  [[nodiscard]] const std::string& address() const { return address_; }
  // The handler is called from several threads. The server must not be moved afterwards.
  Status start(const Handler& handler);
  // Waits for the requests in hand, and refuses any more.
  void stop();

 private:
  ControlServer(std::string address, Fd socket, StopSignal stop)
      : address_(std::move(address)), socket_(std::move(socket)), stop_(std::move(stop)) {}

  void serve(const Handler& handler) const;

  std::string address_;
  Fd socket_;
  StopSignal stop_;
  std::vector<std::jthread> threads_;
};

// ENOTCONN if the daemon behind the mount has died.
Result<std::string> control_address_of(const std::string& mountpoint);
Result<ControlMessage> ask_daemon(const std::string& address, std::string_view request);
// A descriptor that becomes readable when the daemon has exited.
Result<Fd> watch_daemon(const std::string& address);

}  // namespace augurfs
