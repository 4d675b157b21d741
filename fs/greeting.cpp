#include "fs/greeting.h"

#include <fuse_lowlevel.h>
#include <linux/fuse.h>
#include <poll.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cstring>

#include "base/units.h"

namespace augurfs {
namespace {

// With this the kernel leaves it to us to take set-id bits and capabilities from a file that is written, and
// so stops asking for its capabilities before every write. FUSE_HANDLE_KILLPRIV_V2, which older headers lack.
constexpr uint32_t kKillsPrivileges = 1U << 28U;
constexpr int kLongestWaitForGreeting = 10'000;
constexpr size_t kLargestGreeting = 64 * kKiB;

Result<std::string> receive_greeting(int device) {
  pollfd watched{device, POLLIN, 0};
  poll(&watched, 1, kLongestWaitForGreeting);
  std::string request(kLargestGreeting, '\0');
  const ssize_t length = read(device, request.data(), request.size());
  TRY(check(length));
  request.resize(static_cast<size_t>(length));
  return request;
}

// What libfuse would have sent to the kernel.
Result<std::string> draft_reply(fuse_session* session, std::string request) {
  const int device = fuse_session_fd(session);
  const Fd connection = TRY(duplicate(device));
  const Fd draft = TRY(own(memfd_create("greeting", MFD_CLOEXEC)));
  TRY(check(dup3(draft.get(), device, O_CLOEXEC)));
  fuse_buf buffer{};
  buffer.size = request.size();
  buffer.mem = request.data();
  fuse_session_process_buf(session, &buffer);
  TRY(check(dup3(connection.get(), device, O_CLOEXEC)));
  std::string reply(kKiB, '\0');
  reply.resize(TRY(read_at(draft.get(), reply, 0)));
  return reply;
}

// libfuse 3.14 has no way to ask for it.
void add_flag(std::string& reply, std::string_view request, uint32_t flag) {
  constexpr size_t kOffered = sizeof(fuse_in_header) + offsetof(fuse_init_in, flags);
  constexpr size_t kTaken = sizeof(fuse_out_header) + offsetof(fuse_init_out, flags);
  if (request.size() < kOffered + sizeof flag || reply.size() < kTaken + sizeof flag) return;
  uint32_t offered = 0;
  uint32_t taken = 0;
  std::memcpy(&offered, &request[kOffered], sizeof offered);
  std::memcpy(&taken, &reply[kTaken], sizeof taken);
  taken |= offered & flag;
  std::memcpy(&reply[kTaken], &taken, sizeof taken);
}

}  // namespace

Status answer_greeting(fuse_session* session, Ledger& ledger) {
  if (std::string answered = ledger.greeting(); !answered.empty()) {
    TRY(draft_reply(session, std::move(answered)));
    return {};
  }
  const std::string request = TRY(receive_greeting(fuse_session_fd(session)));
  ledger.note_greeting(request);
  std::string reply = TRY(draft_reply(session, request));
  add_flag(reply, request, kKillsPrivileges);
  return write_all(fuse_session_fd(session), reply);
}

}  // namespace augurfs
