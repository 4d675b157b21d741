#include "fs/control_socket.h"

#include <fmt/core.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <cstring>

#include "base/thread.h"
#include "base/units.h"

namespace augurfs {
namespace {

constexpr size_t kLargestMessage = 16 * kMiB;
constexpr int kServingThreads = 3;
constexpr size_t kLongestAddress = 64;

// Binds or connects a new socket.
Result<Fd> socket_at(const std::string& address, int flags, int (*attach)(int, const sockaddr*, socklen_t)) {
  Fd fd = TRY(own(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | flags, 0)));
  sockaddr_un name{};
  name.sun_family = AF_UNIX;
  const size_t length = address.copy(&name.sun_path[1], kLongestAddress);
  TRY(check(attach(fd.get(), reinterpret_cast<const sockaddr*>(&name),
                   static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + 1 + length))));
  return fd;
}

Result<ucred> peer_of(int socket) {
  ucred peer{};
  socklen_t length = sizeof peer;
  TRY(check(getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &length)));
  return peer;
}

// One sendmsg() or recvmsg(), with room for a descriptor.
struct Envelope {
  Envelope(char* bytes, size_t length) : memory{bytes, length} {
    header.msg_iov = &memory;
    header.msg_iovlen = 1;
    header.msg_control = control.data();
    header.msg_controllen = control.size();
  }

  iovec memory;
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(int))> control{};
  msghdr header{};
};

// A message ends where its sender shuts the socket down.
Status send_message(int socket, ControlMessage message) {
  for (size_t sent = 0; sent < message.bytes.size();) {
    Envelope envelope(&message.bytes[sent], message.bytes.size() - sent);
    if (sent == 0 && message.attached) {
      cmsghdr* rights = CMSG_FIRSTHDR(&envelope.header);
      rights->cmsg_level = SOL_SOCKET;
      rights->cmsg_type = SCM_RIGHTS;
      rights->cmsg_len = CMSG_LEN(sizeof(int));
      const int fd = message.attached.get();
      std::memcpy(CMSG_DATA(rights), &fd, sizeof fd);
    } else {
      envelope.header.msg_controllen = 0;
    }
    const ssize_t count = TEMP_FAILURE_RETRY(sendmsg(socket, &envelope.header, MSG_NOSIGNAL));
    TRY(check(count));
    sent += static_cast<size_t>(count);
  }
  return check(shutdown(socket, SHUT_WR));
}

Result<ControlMessage> receive_message(int socket) {
  ControlMessage message;
  std::array<char, 16384> part{};
  while (message.bytes.size() <= kLargestMessage) {
    Envelope envelope(part.data(), part.size());
    const ssize_t count = TEMP_FAILURE_RETRY(recvmsg(socket, &envelope.header, MSG_CMSG_CLOEXEC));
    TRY(check(count));
    if (count == 0)
      return message.bytes.empty() ? Result<ControlMessage>(fail(ECONNRESET)) : std::move(message);
    message.bytes.append(part.data(), static_cast<size_t>(count));
    if (const cmsghdr* rights = CMSG_FIRSTHDR(&envelope.header);
        rights != nullptr && rights->cmsg_type == SCM_RIGHTS) {
      int fd = -1;
      std::memcpy(&fd, CMSG_DATA(rights), sizeof fd);
      message.attached = Fd(fd);
    }
  }
  return fail(EMSGSIZE);
}

Status answer(int listener, const ControlServer::Handler& handler) {
  const Fd client = TRY(own(accept4(listener, nullptr, nullptr, SOCK_CLOEXEC)));
  const uid_t uid = TRY(peer_of(client.get())).uid;
  if (uid != 0 && uid != geteuid()) return fail(EPERM);
  const timeval patience{5, 0};
  for (const int option : {SO_RCVTIMEO, SO_SNDTIMEO})
    TRY(check(setsockopt(client.get(), SOL_SOCKET, option, &patience, sizeof patience)));
  const ControlMessage request = TRY(receive_message(client.get()));
  return send_message(client.get(), handler(request.bytes));
}

}  // namespace

Result<ControlServer> ControlServer::listen() {
  uint64_t random = 0;
  TRY(check(getrandom(&random, sizeof random, 0)));
  std::string address = fmt::format("augurfs/{:016x}", random);
  Fd socket = TRY(socket_at(address, SOCK_NONBLOCK, bind));
  TRY(check(::listen(socket.get(), 64)));
  return ControlServer(std::move(address), std::move(socket), TRY(StopSignal::make()));
}

Status ControlServer::start(const Handler& handler) {
  for (int i = 0; i < kServingThreads; ++i)
    threads_.push_back(TRY(start_thread("augur-control", [this, handler] { serve(handler); })));
  return {};
}

void ControlServer::serve(const Handler& handler) const {
  while (stop_.wait_beside(socket_.get())) {
    // A client that fails sees that for itself.
    const Status status = guarded([&] { return answer(socket_.get(), handler); });
    if (!status && (status.error().code == EMFILE || status.error().code == ENFILE))
      std::this_thread::sleep_for(50ms);
  }
}

void ControlServer::stop() {
  if (!threads_.empty()) stop_.raise();
  threads_.clear();
  socket_ = Fd();
}

Result<std::string> control_address_of(const std::string& mountpoint) {
  std::string address(kLongestAddress, '\0');
  const ssize_t length = getxattr(mountpoint.c_str(), kControlAttribute, address.data(), address.size());
  TRY(check(length));
  address.resize(static_cast<size_t>(length));
  return address;
}

Result<ControlMessage> ask_daemon(const std::string& address, std::string_view request) {
  const Fd socket = TRY(socket_at(address, 0, connect));
  if (geteuid() != 0 && TRY(peer_of(socket.get())).uid != geteuid()) return fail(EACCES);
  TRY(send_message(socket.get(), {std::string(request), {}}));
  return receive_message(socket.get());
}

Result<Fd> watch_daemon(const std::string& address) {
  const Fd socket = TRY(socket_at(address, 0, connect));
  return own(syscall(SYS_pidfd_open, TRY(peer_of(socket.get())).pid, 0));
}

}  // namespace augurfs
